"""The components of the prior: what an effect can look like from one voxel.

A component is the covariance of the true effect's bands at a voxel. Each is worked out on a small
periodic grid, for a voxel in a smooth field, or in or near one object.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from ...records import Array
from ._scales import STEPS, TO_SCALES

# Lengths are in voxels, or in their root harmonic mean square where the axes differ.
_FIELD_LENGTHS = (0.5, 1.5, 3.0, 6.0)
_BALL_RADII = (1.5, 2.5, 4.0)
_SHEET_AXES = (0.6, 4.0)
_DISTANCES_OUTSIDE = (0, 1.5, 4.0)
_BLOB_SIGMAS = (1.2, 2.4)
_BLOB_HEIGHTS = (1, 0.5, 0.1, 0.005)
_GRID_SIDE = 32

# Amplitudes are in median standard errors.
_SILENT_AMPLITUDE = 0.05
_SMALLEST_AMPLITUDE = 0.25
_MIN_AMPLITUDES, _MAX_AMPLITUDES = 6, 12


class Shapes:
    def __init__(self, rates: Array) -> None:
        """`rates` are those of the diffusion, one per axis."""
        self._spacing = np.sqrt(rates.mean() / rates)
        offsets = np.indices((_GRID_SIDE,) * len(rates)) - _GRID_SIDE // 2
        self._positions = offsets.T * self._spacing
        waves = 2 - 2 * np.cos(2 * np.pi * np.indices(offsets.shape[1:]).T / _GRID_SIDE)
        self._curvature = waves @ self._spacing**-2
        self._filters = np.array([(1 - waves @ rates) ** steps for steps in STEPS])
        self._filters[:-1] -= self._filters[1:].copy()
        self._filters[-1] = 1
        fields = [self._field(length) for length in _FIELD_LENGTHS]
        self._shapes = np.array([*fields, *map(self._loosened, self._objects())])

    def components(self, largest: float) -> Array:
        """[components, bands, bands]: silence, then each shape at amplitudes up to `largest`."""
        doublings = max(np.log2(max(largest, 1) / _SMALLEST_AMPLITUDE), _MIN_AMPLITUDES - 1)
        count = min(int(np.ceil(doublings)) + 1, _MAX_AMPLITUDES)
        amplitudes = _SMALLEST_AMPLITUDE * 2 ** np.linspace(0, np.ceil(doublings), count)
        scaled = [amplitude**2 * self._shapes for amplitude in amplitudes]
        return np.concatenate([_SILENT_AMPLITUDE**2 * self._field(3.0)[None], *scaled])

    def _field(self, length: float) -> Array:
        """A stationary field of unit variance: mostly Gaussian in spectrum, a fifth Matern."""
        decay = self._curvature.ravel() * length**2 / 2
        smooth, rough = np.exp(-decay), (1 + decay) ** -2.0
        spectrum = 0.8 * smooth / smooth.sum() + 0.2 * rough / rough.sum()
        filters = self._filters.reshape(len(STEPS), -1)
        return np.asarray((filters * spectrum) @ filters.T)

    def _objects(self) -> Iterator[Array]:
        """The bands of an object of height 1, over each zone of voxels in or around it."""
        radius = np.linalg.norm(self._positions, axis=-1)
        solids = [radius <= limit for limit in _BALL_RADII]
        across = np.arange(len(self._spacing)) == self._spacing.argmin()
        solids.append(
            np.linalg.norm(self._positions / np.where(across, *_SHEET_AXES), axis=-1) <= 1
        )
        for solid in solids:
            bands = self._bands(solid)
            distance = ndimage.distance_transform_edt(~solid, sampling=self._spacing[::-1])
            for near, far in pairwise((-1, *_DISTANCES_OUTSIDE)):
                yield bands[:, (distance > near) & (distance <= far)]
        for sigma in _BLOB_SIGMAS:
            blob = np.exp(-0.5 * (radius / sigma) ** 2)
            bands = self._bands(blob)
            for high, low in pairwise(_BLOB_HEIGHTS):
                yield bands[:, (blob <= high) & (blob > low)]

    def _bands(self, image: Array) -> Array:
        spectra = self._filters * fft.fftn(image.astype(float))
        return np.asarray(fft.ifftn(spectra, axes=range(1, spectra.ndim)).real)

    def _loosened(self, zone: Array) -> Array:
        """Real objects are irregular: add some texture, and some that spares the voxel itself."""
        moments, texture = zone @ zone.T / max(zone.shape[1], 1), self._field(1.5)
        elsewhere = texture - np.outer(texture[-1], texture[-1])
        size = np.diag(TO_SCALES @ moments @ TO_SCALES.T).max()
        loose = moments + 0.15 * moments[-1, -1] * texture + 0.1 * size * elsewhere
        # Halfway to unit size, so that one grid of amplitudes suits centres and outskirts.
        return np.asarray(loose / np.sqrt(size or 1))
