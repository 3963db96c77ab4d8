"""An image at four scales: as it is, and after three amounts of diffusion within the mask.

Its bands are the three differences between successive scales, and last the image itself.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...compute import kernel
from ...geometry import Space
from ...machine import BLOCK, over_voxels
from ...packed import diagonal_entries, n_entries, transform
from ...records import Array
from ...simd import LANES, add_lanes, get, put, splat
from .._operator import SpatialOperator

STEPS = (0, 2, 8, 32)
"""Of diffusion; in a volume, Gaussians of 0, 1.7, 3.3 and 6.7 voxels FWHM."""
TO_SCALES = np.column_stack([-np.tri(4, 3, -1), np.ones(4)])
"""Takes the bands to the scales."""
# Summed over the axes. It keeps a step's eigenvalues above -1/2.
_TOTAL_RATE = 3 / 8
_POOLING_STEPS = 4
_NUGGET = 1e-4


class Scales:
    def __init__(self, space: Space) -> None:
        diffusion = space.diffusion(_TOTAL_RATE)
        self.rates = diffusion.rates
        squared_width = 8 * np.log(2) * 2 * _TOTAL_RATE / diffusion.inverse_squares
        self.widths: Array = np.sqrt(squared_width * np.array(STEPS))
        """FWHM of each scale, in mm."""
        step = sparse.csr_array(sparse.eye_array(space.n_voxels) - diffusion.graph.laplacian())
        self._step = SpatialOperator(step)
        self._rows = step.indptr.astype(np.uint32), step.indices.astype(np.uint32)
        self._rates = step.data.astype(np.float32)
        self.room: Array = self._room(diffusion.coordinates)
        """[3, N]: how much of each difference the mask has room for; 0 at an isolated voxel."""

    def diffuse(self, images: Array, steps: int) -> Array:
        for _ in range(steps):
            images = self._step.apply(images)
        return images

    def levels(self, images: Array) -> Iterator[Array]:
        for steps in np.diff(STEPS, prepend=0).tolist():
            images = self.diffuse(images, steps)
            yield images

    def levels_in_lanes(self, levels: Array) -> None:
        """Fill [scales, N, LANES] from its first scale. For many images this is the faster way."""
        spare = np.empty_like(levels[0])
        for scale, steps in enumerate(np.diff(STEPS).tolist(), 1):
            source = levels[scale - 1]
            for left in range(steps, 0, -1):
                target = levels[scale] if left % 2 else spare
                over_voxels(_step_lanes, len(spare), *self._rows, self._rates, source, target)
                source = target

    def _room(self, positions: Array) -> Array:
        """From how far diffusion gets, beside how far it would get without a boundary."""
        moments = np.vstack([positions, np.square(positions).sum(axis=0)])
        spreads = [level[-1] - np.square(level[:-1]).sum(axis=0) for level in self.levels(moments)]
        unbounded = 2 * len(positions) * np.diff(STEPS)[:, None]
        return np.ascontiguousarray(np.sqrt(np.clip(np.diff(spreads, axis=0) / unbounded, 0, 1)))


@kernel
def _step_lanes(
    start: int, stop: int, starts: Array, columns: Array, rates: Array, images: Array, out: Array
) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        total = splat(np.float32(0))
        for position in range(starts[row], starts[row + np.uint64(1)]):
            total += rates[position] * get(images, columns[position])
        put(out, row, total)


class Averager:
    """Local averages in which each voxel counts by its weight."""

    def __init__(self, scales: Scales, weights: Array) -> None:
        self._scales = scales
        self._weights = weights
        self._totals = np.vstack(list(scales.levels(weights[None])))

    def bands(self, image: Array) -> Array:
        """[bands, N]."""
        levels = np.vstack(list(self._scales.levels(image[None] * self._weights))) / self._totals
        return np.vstack([levels[:-1] - levels[1:], image])

    def band_products(self, images: Array, factor: Array) -> Array:
        """The bands' packed products, summed over `images` [n, N], each multiplied by `factor`."""
        n_voxels = len(factor)
        products = np.zeros((n_entries(len(STEPS)), n_voxels))
        levels = np.empty((len(STEPS), n_voxels, LANES), np.float32)
        weights, inverses = (
            part.astype(np.float32) for part in (factor * self._weights, 1 / self._totals)
        )

        def load(start: int, stop: int, batch: Array) -> None:
            """A block at a time, since turning the batch on its side must stay in the cache."""
            for first in range(start, stop, BLOCK):
                some = slice(first, first + BLOCK)
                levels[0, some, : len(batch)] = (batch[:, some] * weights[some]).T
                levels[0, some, len(batch) :] = 0

        for first in range(0, len(images), LANES):
            over_voxels(load, n_voxels, images[first : first + LANES])
            self._scales.levels_in_lanes(levels)
            over_voxels(_add_band_products, n_voxels, levels, inverses, products)
        return products


@kernel
def _add_band_products(start: int, stop: int, levels: Array, inverses: Array, out: Array) -> None:
    own, near, middle, far = levels[0], levels[1], levels[2], levels[3]
    for n in range(np.uint64(start), np.uint64(stop)):
        a, b = get(own, n) * inverses[0, n], get(near, n) * inverses[1, n]
        c, d = get(middle, n) * inverses[2, n], get(far, n) * inverses[3, n]
        bands, entry = (a - b, b - c, c - d, a), 0
        for i in range(4):
            for j in range(i + 1):
                out[entry, n] += add_lanes(bands[i] * bands[j])
                entry += 1


def band_noise(
    null_images: Array, unit: float, error: Array, averager: Averager, scales: Scales
) -> Array:
    """The packed covariance of the noise in the bands, at each voxel.

    `error` is the standard error, and the squares of the null images add up to `unit`.
    """
    size = len(STEPS)
    rows, columns = np.tril_indices(size)
    noise = averager.band_products(null_images, error / np.sqrt(unit))

    # Neighbours pool their estimates. With the widest scale in place of the image itself,
    # only the first band depends on a voxel's own noise level, and that is kept apart.
    apart = np.vstack([np.eye(size)[:-1], TO_SCALES[-1]])
    own = np.array([np.ones_like(error), error, error * error])[(rows == 0) * 1 + (columns == 0)]
    pooled = scales.diffuse(transform(apart, noise) / own, _POOLING_STEPS) * own
    noise = transform(np.linalg.inv(apart), pooled)
    # Where the mask is cramped the bands repeat each other, in ways that no component foresees.
    noise[diagonal_entries(size - 1)] += (_NUGGET + (1 - scales.room**2) ** 4) * noise[-1]
    return noise
