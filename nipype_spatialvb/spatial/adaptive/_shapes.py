"""The components of the prior: what an effect can look like from one voxel.

A *shape* is the covariance of the true effect's bands at a voxel, and a *component* is a shape
times a squared amplitude. Each shape is worked out on a small periodic grid, for a voxel in a
smooth random field or in one *zone* of an object: inside or near a ball, or on the top, flank or
skirt of a Gaussian blob.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil, log

import numpy as np
from scipy import fft, ndimage

from ...records import Array
from ._scales import BANDS_TO_SCALES, STEPS

# Lengths are in voxels, or in their root harmonic mean square where the axes differ.
_FIELD_LENGTHS = (2.0, 6.0)
_BALL_RADII = (1.0, 2.0, 4.0)
_DISTANCES_OUTSIDE = (0, 1.5, 4.0)
"""They bound a ball's zones: its inside, its nearest neighbours, and the voxels beyond them."""
_BLOB_SIGMAS, _BLOB_HEIGHTS = (1.2, 2.4), (1, 0.5, 0.1, 0.005)
"""The widths of the Gaussian blobs, and the heights that bound their top, flank and skirt."""
_TEXTURE = 0.1
"""Real objects are irregular, so this share of their variance is added as the finest field."""
_GRID_SIDE = 32

# Amplitudes are in median standard errors.
_SMALLEST_AMPLITUDE, _LEAST_TOP_AMPLITUDE = 0.5, 4.0
_MOST_AMPLITUDES = 12


class PriorShapes:
    """The 17 shapes of the prior, each a 4 x 4 covariance of bands (docs/adaptive.md, step 4).

    `rates` are those of the space's diffusion, one for each axis.
    """

    def __init__(self, rates: Array) -> None:
        self._spacing = np.sqrt(rates.mean() / rates)
        offsets = np.indices((_GRID_SIDE,) * len(rates)) - _GRID_SIDE // 2
        self._positions = offsets.T * self._spacing
        waves = 2 - 2 * np.cos(2 * np.pi * np.indices(offsets.shape[1:]).T / _GRID_SIDE)
        self._curvature = waves @ self._spacing**-2
        self._filters = np.array([(1 - waves @ rates) ** steps for steps in STEPS])
        self._filters[:-1] -= self._filters[1:].copy()
        self._filters[-1] = 1
        fields = [self._field_covariance(length) for length in _FIELD_LENGTHS]
        objects = (_zone_covariance(zone, fields[0]) for zone in self._zones())
        self._shapes = np.array([*fields, *objects])

    def components(self, largest: float, ratio: float) -> Array:
        """Return the prior's covariances, [M, 4, 4]: zero, then every shape at each amplitude.

        The amplitudes reach at least `largest`, in median standard errors. Each is `ratio` times
        the one before, or more if that would make too many.
        """
        steps = ceil(log(max(largest, _LEAST_TOP_AMPLITUDE) / _SMALLEST_AMPLITUDE, ratio))
        powers = np.linspace(0, steps, min(steps + 1, _MOST_AMPLITUDES))
        scaled = [(_SMALLEST_AMPLITUDE * ratio**power) ** 2 * self._shapes for power in powers]
        return np.concatenate([np.zeros_like(self._shapes[:1]), *scaled])

    def _field_covariance(self, length: float) -> Array:
        """Return the bands' covariance, [4, 4], in a stationary Matern field of unit variance.

        `length` is the field's length scale, in voxels.
        """
        spectrum = (1 + self._curvature.ravel() * length**2 / 2) ** -2.0
        filters = self._filters.reshape(len(STEPS), -1)
        return np.asarray((filters * spectrum / spectrum.sum()) @ filters.T)

    def _zones(self) -> Iterator[Array]:
        """Yield the bands, [4, voxels], of each zone in or around a ball or blob of height 1."""
        radius = np.linalg.norm(self._positions, axis=-1)
        for limit in _BALL_RADII:
            bands = self._bands(radius <= limit)
            distance = ndimage.distance_transform_edt(radius > limit, sampling=self._spacing[::-1])
            for near, far in pairwise((-1, *_DISTANCES_OUTSIDE)):
                yield bands[:, (distance > near) & (distance <= far)]
        for sigma in _BLOB_SIGMAS:
            bands = self._bands(blob := np.exp(-0.5 * (radius / sigma) ** 2))
            for high, low in pairwise(_BLOB_HEIGHTS):
                yield bands[:, (blob <= high) & (blob > low)]

    def _bands(self, image: Array) -> Array:
        """Return the bands, [4, *grid], of an `image` on the periodic grid."""
        spectra = self._filters * fft.fftn(image.astype(float))
        return np.asarray(fft.ifftn(spectra, axes=range(1, spectra.ndim)).real)


def _zone_covariance(zone: Array, texture: Array) -> Array:
    """Return the shape, [4, 4], of a `zone` whose bands are [4, voxels].

    It is their second moments plus a share of `texture`, [4, 4], a field's covariance, and is
    rescaled halfway to unit size.
    """
    moments = zone @ zone.T / max(zone.shape[1], 1)
    size = np.diag(BANDS_TO_SCALES @ moments @ BANDS_TO_SCALES.T).max()
    # Halfway to unit size, so that one grid of amplitudes suits centres and outskirts.
    return np.asarray((moments + _TEXTURE * moments[-1, -1] * texture) / np.sqrt(size or 1))
