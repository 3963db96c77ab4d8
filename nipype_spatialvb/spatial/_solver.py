"""Solve Q w = b for Q = blockdiag(H_n) + D (x) diag(alpha), without forming Q."""

import numpy as np

from .._compute.compile import kernel
from .._compute.lanes import eliminate, entry, load, log_inverse_determinant, new_strip, substitute
from .._compute.simd import LANES, get, put, read, write
from .._compute.threads import BLOCK, count_blocks, over_voxels
from .._records.arrays import Array
from ._operator import SpatialOperator

_MAX_STEPS = 500


class PosteriorSystem:
    """Q for packed data precisions H_n and one spatial precision alpha per image.

    `covariance` holds the inverses of Q's diagonal blocks. They are the factorised posterior's
    covariances (Penny et al. 2005, eq. 10), and precondition the conjugate gradients.
    """

    def __init__(self, data_precision: Array, operator: SpatialOperator, precision: Array) -> None:
        self._data_precision = data_precision
        self._operator = operator
        self._precision = precision
        self._sums = np.zeros(count_blocks(operator.n_voxels))
        self.covariance = np.empty_like(data_precision)
        self.log_determinants = np.empty(operator.n_voxels)
        """Of each voxel's covariance."""
        over_voxels(
            _invert_blocks,
            operator.n_voxels,
            *(data_precision, precision, operator.diagonal[None]),
            *(self.covariance, self.log_determinants[None]),
        )

    def solve(self, target: Array, start: Array, reduction: float) -> tuple[Array, Array]:
        """Improve `start` until its residual has shrunk by `reduction`; return both."""
        solution = start.copy()
        product, scaled = np.empty_like(target), np.empty_like(target)
        self._multiply(solution, product)
        residual = target - product
        direction = np.zeros_like(target)
        energy = self._advance(0.0, direction, product, solution, residual, scaled)
        # In units of posterior variance, so the floor is far below any usable tolerance.
        goal = max(reduction**2 * energy, 1e-24 * target.size)
        momentum = 0.0
        for _ in range(_MAX_STEPS):
            if not energy > goal:
                break
            over_voxels(_turn, target.shape[1], momentum, scaled, direction)
            step = energy / self._multiply(direction, product)
            previous = energy
            energy = self._advance(step, direction, product, solution, residual, scaled)
            momentum = energy / previous
        return solution, residual

    def _multiply(self, images: Array, out: Array) -> float:
        """out = Q images; returns images' Q images."""
        smoothed = self._operator.apply(images)
        arguments = (self._data_precision, self._precision, smoothed, images, out, self._sums)
        over_voxels(_add_terms, images.shape[1], *arguments)
        return float(self._sums.sum())

    def _advance(self, step: float, *vectors: Array) -> float:
        over_voxels(_step, self._operator.n_voxels, self.covariance, step, *vectors, self._sums)
        return float(self._sums.sum())


@kernel
def _invert_blocks(
    start: int,
    stop: int,
    data_precision: Array,
    precision: Array,
    diagonal: Array,
    covariance: Array,
    log_determinants: Array,
) -> None:
    size = len(precision)
    strip, inverse = new_strip(len(covariance)), new_strip(len(covariance))
    scratch = new_strip(size)
    for first in range(start, stop, LANES):
        load(data_precision, first, strip)
        for k in range(size):
            corner = entry(k, k)
            put(strip, corner, get(strip, corner) + precision[k] * read(diagonal, 0, first))
        eliminate(strip, size, size, scratch)
        substitute(strip, size, size, 1.0, inverse)
        for row in range(len(inverse)):
            write(covariance, row, first, get(inverse, row))
        log_inverse_determinant(strip, size, scratch)
        write(log_determinants, 0, first, get(scratch, 0))


@kernel
def _add_block_product(matrices: Array, images: Array, out: Array, first: int, last: int) -> float:
    """out += matrices images on a range of voxels; returns images' out."""
    for i in range(len(images)):
        image_i, out_i = images[i, first:last], out[i, first:last]
        for j in range(i):
            values = matrices[entry(i, j), first:last]
            image_j, out_j = images[j, first:last], out[j, first:last]
            for voxel in range(last - first):
                out_i[voxel] += values[voxel] * image_j[voxel]
                out_j[voxel] += values[voxel] * image_i[voxel]
        values = matrices[entry(i, i), first:last]
        for voxel in range(last - first):
            out_i[voxel] += values[voxel] * image_i[voxel]
    total = 0.0
    for i in range(len(images)):
        image_i, out_i = images[i, first:last], out[i, first:last]
        for voxel in range(last - first):
            total += image_i[voxel] * out_i[voxel]
    return total


@kernel
def _add_terms(
    start: int,
    stop: int,
    data_precision: Array,
    precision: Array,
    smoothed: Array,
    images: Array,
    out: Array,
    sums: Array,
) -> None:
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        for k in range(len(images)):
            source, target, weight = smoothed[k, first:last], out[k, first:last], precision[k]
            for voxel in range(last - first):
                target[voxel] = weight * source[voxel]
        sums[first // BLOCK] = _add_block_product(data_precision, images, out, first, last)


@kernel
def _step(
    start: int,
    stop: int,
    covariance: Array,
    step: float,
    direction: Array,
    product: Array,
    solution: Array,
    residual: Array,
    scaled: Array,
    sums: Array,
) -> None:
    """Move along `direction`, and precondition the new residual into `scaled`."""
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        for k in range(len(solution)):
            moved, along = solution[k, first:last], direction[k, first:last]
            left, used = residual[k, first:last], product[k, first:last]
            cleared = scaled[k, first:last]
            for voxel in range(last - first):
                moved[voxel] += step * along[voxel]
                left[voxel] -= step * used[voxel]
                cleared[voxel] = 0.0
        sums[first // BLOCK] = _add_block_product(covariance, residual, scaled, first, last)


@kernel
def _turn(start: int, stop: int, momentum: float, scaled: Array, direction: Array) -> None:
    for k in range(len(direction)):
        along, downhill = direction[k, start:stop], scaled[k, start:stop]
        for voxel in range(stop - start):
            along[voxel] = downhill[voxel] + momentum * along[voxel]
