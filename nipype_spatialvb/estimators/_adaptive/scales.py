"""An image at four scales: as it is, and after three amounts of diffusion within the mask.

Its bands are the three differences between successive scales, and last the image itself.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._records.arrays import Array
from ...spatial._graph import laplacian, lattice_graph
from ...spatial._operator import SpatialOperator

STEPS = (0, 2, 8, 32)
"""Of diffusion; in a volume, Gaussians of 0, 1.7, 3.3 and 6.7 voxels FWHM."""
TO_SCALES = np.column_stack([-np.tri(4, 3, -1), np.ones(4)])
"""Takes the bands to the scales."""
# Summed over the axes. It keeps a step's eigenvalues above -1/2.
_TOTAL_RATE = 3 / 8


class Scales:
    def __init__(self, indices: Array, voxel_size: Array) -> None:
        extended = np.ptp(indices, axis=0) > 0
        extended[0] |= not extended.any()
        inverse_squares = extended / np.square(voxel_size)
        rates = _TOTAL_RATE * inverse_squares / inverse_squares.sum()
        self.rates: Array = rates[extended]
        """Along each axis that the mask extends in, such that diffusion is round in mm."""
        self.widths: Array = np.sqrt(
            8 * np.log(2) * 2 * _TOTAL_RATE / inverse_squares.sum() * np.array(STEPS)
        )
        """FWHM of each scale, in mm."""
        exchange = laplacian(lattice_graph(indices, rates[:, None]).adjacency)
        self._step = SpatialOperator(sparse.csr_array(sparse.eye_array(len(indices)) - exchange))
        self.room: Array = self._room(indices[:, extended].T / np.sqrt(self.rates)[:, None])
        """[3, N]: how much of each difference the mask has room for; 0 at an isolated voxel."""

    def diffuse(self, images: Array, steps: int) -> Array:
        for _ in range(steps):
            images = self._step.apply(images)
        return images

    def levels(self, images: Array) -> Iterator[Array]:
        for steps in np.diff(STEPS, prepend=0).tolist():
            images = self.diffuse(images, steps)
            yield images

    def _room(self, positions: Array) -> Array:
        """From how far diffusion gets, beside how far it would get without a boundary."""
        moments = np.vstack([positions, np.square(positions).sum(axis=0)])
        spreads = [level[-1] - np.square(level[:-1]).sum(axis=0) for level in self.levels(moments)]
        unbounded = 2 * len(positions) * np.diff(STEPS)[:, None]
        return np.ascontiguousarray(np.sqrt(np.clip(np.diff(spreads, axis=0) / unbounded, 0, 1)))


class Averager:
    """Local averages in which each voxel counts by its weight."""

    def __init__(self, scales: Scales, weights: Array) -> None:
        self._scales = scales
        self._weights = weights
        self._totals = list(scales.levels(weights[None]))

    def bands(self, images: Array) -> Array:
        """[bands, images, N]."""
        bands = np.empty((len(STEPS), *images.shape), images.dtype)
        weighted = images * self._weights.astype(images.dtype)
        for scale, level in enumerate(self._scales.levels(weighted)):
            np.divide(level, self._totals[scale].astype(images.dtype), out=bands[scale])
            if scale:
                bands[scale - 1] -= bands[scale]
        bands[-1] = images
        return bands
