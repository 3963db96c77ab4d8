"""Solve Q w = b for Q = blockdiag(H_n) + D (x) diag(alpha), without forming Q.

With T'T the inverse of a diagonal block of Q, conjugate gradients run on T Q T'. Its diagonal
blocks are identities however collinear the design, so single precision is enough for the
correction to a starting point, and halves the memory traffic that bounds the speed.
"""

from typing import NamedTuple

import numpy as np

from .._compute.compile import kernel
from .._compute.lanes import eliminate, entry, invert_root, load, log_inverse_determinant, new_strip
from .._compute.simd import LANES, get, put, read, splat, write
from .._compute.threads import BLOCK, count_blocks, over_voxels
from .._records.arrays import Array
from ._operator import SpatialOperator

_MAX_STEPS = 1000


class Solution(NamedTuple):
    images: Array
    objective: float
    """b'w - w'Qw / 2, which the exact solution maximises."""


class PosteriorSystem:
    """Q for packed data precisions H_n and one spatial precision alpha per image.

    `covariance` holds the inverses of Q's diagonal blocks: the factorised posterior's
    covariances (Penny et al. 2005, eq. 10).
    """

    def __init__(self, data_precision: Array, operator: SpatialOperator, precision: Array) -> None:
        self._data_precision = data_precision
        self._operator = operator
        self._precision = precision
        self._roots = np.empty(data_precision.shape, np.float32)
        self.covariance = np.empty_like(data_precision)
        self.log_determinants = np.empty(operator.n_voxels)
        """Of each voxel's covariance."""
        over_voxels(
            _invert_blocks,
            operator.n_voxels,
            *(data_precision, precision, operator.diagonal[None]),
            *(self._roots, self.covariance, self.log_determinants[None]),
        )

    def solve(self, target: Array, start: Array, reduction: float) -> Solution:
        """Improve `start` until its residual has shrunk by `reduction`, which is 1e-4 or more."""
        residual = self._operator.apply(start)
        residual *= -self._precision[:, None]
        residual += target
        residual -= block_product(self._data_precision, start)
        objective = (np.vdot(start, target) + np.vdot(start, residual)) / 2
        correction, gain = self.solve_from_zero(residual, reduction)
        return Solution(start + correction, float(objective + gain))

    def solve_from_zero(self, target: Array, reduction: float) -> Solution:
        """As `solve`, with a result in single precision."""
        n_voxels, roots = self._operator.n_voxels, self._roots
        sums = np.zeros((count_blocks(n_voxels), LANES), np.float32)
        alpha, diagonal = (v.astype(np.float32) for v in (self._precision, self._operator.diagonal))
        residual = np.empty(target.shape, np.float32)
        over_voxels(_whiten, n_voxels, roots, np.ascontiguousarray(target, np.float32), residual)
        solution, direction, images = (np.zeros_like(residual) for _ in range(3))

        def advance(step: float, product: Array) -> float:
            over_voxels(
                _step, n_voxels, np.float32(step), direction, product, solution, residual, sums
            )
            return float(sums.sum(dtype=float))

        energy, momentum, gain = advance(0, direction), 0.0, 0.0
        # In units of posterior variance, so the floor is far below any usable tolerance.
        goal = max(reduction**2 * energy, 1e-24 * target.size)
        for _ in range(_MAX_STEPS):
            if not energy > goal:
                break
            over_voxels(_turn, n_voxels, roots, np.float32(momentum), residual, direction, images)
            product = self._operator.apply(images)
            over_voxels(
                _couple, n_voxels, roots, alpha, diagonal[None], images, direction, product, sums
            )
            curvature = float(sums.sum(dtype=float))
            if not curvature > 0:
                break
            step, previous = energy / curvature, energy
            energy = advance(step, product)
            momentum, gain = energy / previous, gain + step * previous / 2
        over_voxels(_turn, n_voxels, roots, np.float32(0), solution, direction, images)
        return Solution(images, gain)


def block_product(matrices: Array, images: Array) -> Array:
    """Each voxel's packed symmetric matrix times its column of `images`."""
    out = np.empty(images.shape)
    over_voxels(_block_product, len(out.T), matrices, np.ascontiguousarray(images, float), out)
    return out


@kernel
def _block_product(start: int, stop: int, matrices: Array, images: Array, out: Array) -> None:
    for block in range(start, stop, BLOCK):
        for i in range(len(images)):
            for first in range(block, min(block + BLOCK, stop), LANES):
                total = splat(0.0)
                for j in range(len(images)):
                    total += read(matrices, entry(i, j), first) * read(images, j, first)
                write(out, i, first, total)


@kernel
def _invert_blocks(
    start: int,
    stop: int,
    data_precision: Array,
    precision: Array,
    diagonal: Array,
    roots: Array,
    covariance: Array,
    log_determinants: Array,
) -> None:
    size = len(precision)
    strip, scratch = new_strip(len(covariance)), new_strip(size)
    for first in range(start, stop, LANES):
        load(data_precision, first, strip)
        for k in range(size):
            corner = entry(k, k)
            put(strip, corner, get(strip, corner) + precision[k] * read(diagonal, 0, first))
        eliminate(strip, size, size, scratch)
        log_inverse_determinant(strip, size, scratch)
        write(log_determinants, 0, first, get(scratch, 0))
        invert_root(strip, size)
        for i in range(size):
            for j in range(i + 1):
                total = splat(0.0)
                for p in range(i, size):
                    total += get(strip, entry(p, i)) * get(strip, entry(p, j))
                write(covariance, entry(i, j), first, total)
                write(roots, entry(i, j), first, get(strip, entry(i, j)))


@kernel
def _whiten(start: int, stop: int, roots: Array, images: Array, out: Array) -> None:
    """out = T images."""
    for block in range(start, stop, BLOCK):
        for i in range(len(images)):
            for first in range(block, min(block + BLOCK, stop), LANES):
                total = splat(np.float32(0))
                for j in range(i + 1):
                    total += read(roots, entry(i, 0) + j, first) * read(images, j, first)
                write(out, i, first, total)


@kernel
def _turn(
    start: int,
    stop: int,
    roots: Array,
    momentum: float,
    residual: Array,
    direction: Array,
    images: Array,
) -> None:
    """Renew `direction`, and set images = T' direction."""
    for block in range(start, stop, BLOCK):
        for j in range(len(images) - 1, -1, -1):
            for first in range(block, min(block + BLOCK, stop), LANES):
                turned = read(residual, j, first) + momentum * read(direction, j, first)
                write(direction, j, first, turned)
                total = read(roots, entry(j, j), first) * turned
                for i in range(j + 1, len(images)):
                    total += read(roots, entry(i, j), first) * read(direction, i, first)
                write(images, j, first, total)


@kernel
def _couple(
    start: int,
    stop: int,
    roots: Array,
    precision: Array,
    diagonal: Array,
    images: Array,
    direction: Array,
    product: Array,
    sums: Array,
) -> None:
    """Turn `product` from D images into T Q T' direction, and sum its product with `direction`."""
    for block in range(start, stop, BLOCK):
        end, curvature = min(block + BLOCK, stop), splat(np.float32(0))
        for k in range(len(images)):
            for first in range(block, end, LANES):
                own = read(diagonal, 0, first) * read(images, k, first)
                write(product, k, first, precision[k] * (read(product, k, first) - own))
        for i in range(len(images) - 1, -1, -1):
            for first in range(block, end, LANES):
                total = along = read(direction, i, first)
                for j in range(i + 1):
                    total += read(roots, entry(i, 0) + j, first) * read(product, j, first)
                write(product, i, first, total)
                curvature += total * along
        put(sums, block // BLOCK, curvature)


@kernel
def _step(
    start: int,
    stop: int,
    step: float,
    direction: Array,
    product: Array,
    solution: Array,
    residual: Array,
    sums: Array,
) -> None:
    """Move along `direction`, and sum the squares of the new residual."""
    for block in range(start, stop, BLOCK):
        energy = splat(np.float32(0))
        for k in range(len(solution)):
            for first in range(block, min(block + BLOCK, stop), LANES):
                moved = read(solution, k, first) + step * read(direction, k, first)
                left = read(residual, k, first) - step * read(product, k, first)
                write(solution, k, first, moved)
                write(residual, k, first, left)
                energy += left * left
        put(sums, block // BLOCK, energy)
