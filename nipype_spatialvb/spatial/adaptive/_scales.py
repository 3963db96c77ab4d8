"""An image at four scales: as it is, and after three amounts of diffusion within the mask.

Its bands are the three differences between successive scales, and last the image itself.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import sparse

from ...compute import entry, kernel
from ...geometry import Diffusion, Space
from ...machine import BLOCK, over_voxels
from ...packed import n_entries, transform
from ...records import Array
from ...simd import LANES, add_lanes, get
from .._operator import SpatialOperator
from ._lanes import LaneDiffusion, new_lanes

STEPS = (0, 2, 8, 32)
"""Of diffusion; in a volume, Gaussians of 0, 1.7, 3.3 and 6.7 voxels FWHM."""
TO_SCALES = np.column_stack([-np.tri(4, 3, -1), np.ones(4)])
"""Takes the bands to the scales."""
# Summed over the axes. It keeps a step's eigenvalues above -1/2.
_TOTAL_RATE = 3 / 8
POOLING_STEPS = 4
"""Neighbours pool their estimates of the noise by so many steps of diffusion, an even number."""
_NUGGET = 1e-4
_MAX_WEIGHT = 100.0
FROM_APART = np.linalg.inv(np.vstack([np.eye(4)[:-1], TO_SCALES[-1]]))
"""Takes the three differences and the widest scale to the bands."""


class Scales:
    def __init__(self, space: Space, by_precision: bool = True) -> None:
        """With `by_precision`, a voxel counts in a local average by its precision."""
        self.by_precision = by_precision
        diffusion = space.diffusion(_TOTAL_RATE)
        self.n_voxels, self.rates = space.n_voxels, diffusion.rates
        squared_width = 8 * np.log(2) * 2 * _TOTAL_RATE / diffusion.inverse_squares
        self.widths: Array = np.sqrt(np.multiply.outer(STEPS, squared_width))
        """FWHM of each scale, in mm; [4], or [4, N] if it depends on the voxel."""
        step = sparse.csr_array(sparse.eye_array(space.n_voxels) - diffusion.graph.laplacian())
        self._step = SpatialOperator(step)
        self.in_lanes = LaneDiffusion(step)
        self.room: Array = self._room(diffusion)
        """[3, N]: how much of each difference the mask has room for; 0 at an isolated voxel."""

    def diffuse(self, images: Array, steps: int) -> Array:
        for _ in range(steps):
            images = self._step.apply(images)
        return images

    def levels(self, images: Array) -> Iterator[Array]:
        for steps in np.diff(STEPS, prepend=0).tolist():
            images = self.diffuse(images, steps)
            yield images

    def pool(self, images: Array) -> Array:
        return self.diffuse(images, POOLING_STEPS)

    def pool_in_lanes(self, images: Array, spare: Array) -> None:
        """[N, LANES], in place."""
        self.in_lanes.apply(images, POOLING_STEPS, images, spare)

    def _room(self, diffusion: Diffusion) -> Array:
        """From how far diffusion gets, beside how far it would get without a boundary."""
        positions = diffusion.coordinates
        moments = np.vstack([positions, np.square(positions).sum(axis=0)])
        spreads = [level[-1] - np.square(level[:-1]).sum(axis=0) for level in self.levels(moments)]
        unbounded = np.maximum(np.diff(diffusion.unbounded_spreads(STEPS), axis=0), 1e-6)
        return np.ascontiguousarray(np.sqrt(np.clip(np.diff(spreads, axis=0) / unbounded, 0, 1)))


class Averager:
    """The local averages of images that share one map of standard errors."""

    def __init__(self, scales: Scales, error: Array) -> None:
        """`error` is the standard error, in units of its median."""
        self._scales, self.error = scales, error
        weights = np.minimum(error**-2, _MAX_WEIGHT) if scales.by_precision else np.ones_like(error)
        self._weights = weights
        self._totals = np.vstack(list(scales.levels(weights[None])))

    def levels(self, image: Array) -> Array:
        """[scales, N]."""
        return np.vstack(list(self._scales.levels(image[None] * self._weights))) / self._totals

    def bands(self, image: Array) -> Array:
        """[bands, N]."""
        levels = self.levels(image)
        return np.vstack([levels[:-1] - levels[1:], image])

    def levels_of_many(self, images: Array, factor: Array) -> Array:
        """[scales, N, n], of `images` [n, N], each multiplied by `factor`."""
        out = np.empty((len(STEPS), len(factor), len(images)), np.float32)
        inverses = (1 / self._totals).astype(np.float32)[..., None]
        for first, levels in zip(count(0, LANES), self._weighted_levels(images, factor)):
            part = out[..., first : first + LANES]
            np.multiply(levels[..., : part.shape[2]], inverses, out=part)
        return out

    def band_products(self, images: Array, factor: Array) -> Array:
        """The bands' packed products, summed over `images` [n, N], each multiplied by `factor`."""
        products = np.zeros((n_entries(len(STEPS)), len(factor)))
        inverses = (1 / self._totals).astype(np.float32)
        for levels in self._weighted_levels(images, factor):
            over_voxels(_add_band_products, len(factor), levels, inverses, products)
        return products

    def _weighted_levels(self, images: Array, factor: Array) -> Iterator[Array]:
        """One batch after another, each in the same [scales, N, LANES]."""
        levels, spare = new_lanes(len(STEPS), len(factor)), new_lanes(len(factor))
        weights = (factor * self._weights).astype(np.float32)

        def load(start: int, stop: int, batch: Array) -> None:
            """A block at a time, since turning the batch on its side must stay in the cache."""
            for first in range(start, stop, BLOCK):
                some = slice(first, first + BLOCK)
                levels[0, some, : len(batch)] = (batch[:, some] * weights[some]).T
                levels[0, some, len(batch) :] = 0

        for first in range(0, len(images), LANES):
            over_voxels(load, len(factor), images[first : first + LANES])
            for scale, steps in enumerate(np.diff(STEPS).tolist()):
                self._scales.in_lanes.apply(levels[scale], steps, levels[scale + 1], spare)
            yield levels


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


def band_noise(null_images: Array, unit: float, averager: Averager, scales: Scales) -> Array:
    """The packed covariance of the noise in the bands, at each voxel.

    The squares of the null images add up to `unit`.
    """
    error = averager.error
    noise = averager.band_products(null_images, error / np.sqrt(unit))
    # Neighbours pool their estimates. With the widest scale in place of the image itself,
    # only the first band depends on a voxel's own noise level, and that is kept apart.
    apart = transform(np.linalg.inv(FROM_APART), noise) / _own_share(error)
    voxels = np.arange(len(error))
    return from_pooled(scales.pool(apart).astype(np.float32), voxels, voxels, error, scales.room)


def from_pooled(pooled: Array, columns: Array, voxels: Array, error: Array, room: Array) -> Array:
    """The bands' packed covariance at some `voxels`, from those `columns` of the pooled sums."""
    noise = np.empty((len(pooled), len(voxels)))
    _fill_band_noise(pooled, columns, voxels, error, room, noise)
    return noise


@kernel
def _fill_band_noise(
    pooled: Array, columns: Array, voxels: Array, error: Array, room: Array, out: Array
) -> None:
    """The last band is the sum of the three differences (a, b, c) and the widest scale (d)."""
    for m in range(len(voxels)):
        n, column = voxels[m], columns[m]
        aa, ba = pooled[0, column] * error[n] ** 2, pooled[1, column] * error[n]
        ca, da = pooled[3, column] * error[n], pooled[6, column] * error[n]
        bb, cb, cc = np.float64(pooled[2, column]), pooled[4, column], np.float64(pooled[5, column])
        db, dc, dd = pooled[7, column], pooled[8, column], pooled[9, column]
        with_a, with_b, with_c = aa + ba + ca + da, ba + bb + cb + db, ca + cb + cc + dc
        total = with_a + with_b + with_c + da + db + dc + dd
        out[1, m], out[3, m], out[4, m] = ba, ca, cb
        out[6, m], out[7, m], out[8, m], out[9, m] = with_a, with_b, with_c, total
        # Where the mask is cramped the bands repeat each other, in ways that no component foresees.
        for band, variance in enumerate((aa, bb, cc)):
            cramped = (1 - room[band, n] ** 2) ** 4
            out[entry(band, band), m] = variance + (_NUGGET + cramped) * total


def _own_share(error: Array) -> Array:
    rows, columns = np.tril_indices(len(STEPS))
    return np.array([np.ones_like(error), error, error * error])[(rows == 0) * 1 + (columns == 0)]
