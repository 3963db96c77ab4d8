"""Solve Q w = b for Q = blockdiag(H_n) + D (x) diag(alpha), without forming Q.

With T'T the inverse of a diagonal block of Q, conjugate gradients run on T Q T'. Its diagonal
blocks are identities however collinear the design, so single precision is enough for the
correction to a starting point, and halves the memory traffic that bounds the speed.
"""

from collections.abc import Callable
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..machine import count_blocks, over_voxels
from ..records import Array
from ..simd import LANES
from ._control_variates import ControlVariates
from ._operator import SpatialOperator
from ._solver_kernels import (
    apply_whitened,
    find_residual,
    invert_blocks,
    multiply_blocks,
    take_step,
    trace_blocks,
    update_direction,
    whiten,
)

_MAX_STEPS = 5000


class Solution(NamedTuple):
    """An approximate solution w of Q w = b."""

    images: Array
    """[K, N]: w."""
    objective: float
    """b'w - w'Qw / 2, which the exact solution maximises."""


class PosteriorSystem:
    """The posterior precision Q = blockdiag(H_n) + D (x) diag(alpha) of K images, with a solver.

    Parameters
    ----------
    data_precision
        [entries, N]: the packed H_n.
    operator
        The prior's matrix D.
    precision
        [K]: alpha, the spatial precision of each image.
    coupled
        It may be false only if D is diagonal. Then `covariance` alone solves the system, and
        `log_determinant` is not available.

    Attributes
    ----------
    covariance
        [entries, N]: the inverses of Q's diagonal blocks, which are the factorised posterior's
        covariances (Penny et al. 2005, eq. 10).
    log_determinants
        [N]: the log-determinant of each voxel's covariance.
    """

    def __init__(
        self,
        data_precision: Array,
        operator: SpatialOperator,
        precision: Array,
        coupled: bool = True,
    ) -> None:
        self._is_coupled = coupled
        self.data_precision = data_precision
        self._operator = operator
        self.precision = precision
        self._roots = np.empty((len(data_precision) * coupled, operator.n_voxels), np.float32)
        self.covariance = np.empty_like(data_precision)
        self.log_determinants = np.empty(operator.n_voxels)
        over_voxels(
            invert_blocks,
            operator.n_voxels,
            *(data_precision, precision, operator.diagonal[None]),
            *(self._roots, self.covariance, self.log_determinants[None]),
        )

    def solve(
        self, target: Array, start: Array, reduction: float, product: Array | None = None
    ) -> Solution:
        """Solve Q w = `target` from `start`, both [K, N], by conjugate gradients.

        It ends when the residual has shrunk by `reduction`, which is 1e-4 or more. `product` is D
        times `start`, if that is at hand.
        """
        residual, objective = self.residual(target, start, product)
        if not self._is_coupled:
            step = block_product(self.covariance, residual)
            gain = float(np.einsum("kn,kn->", step, residual) / 2)
            return Solution(np.add(step, start, out=step), objective + gain)
        over_voxels(whiten, self._operator.n_voxels, self._roots, residual)
        correction, steps, energies = self._conjugate_gradients(residual, reduction)
        return Solution(start + correction, objective + float(steps @ energies[:-1] / 2))

    def residual(self, target: Array, images: Array, product: Array | None) -> tuple[Array, float]:
        """Return `target` - Q `images`, [K, N] in single precision, and `Solution.objective` there.

        `product` is D times `images`, if that is at hand.
        """
        n_voxels = self._operator.n_voxels
        target, images = (np.ascontiguousarray(part, float) for part in (target, images))
        product = self._operator.apply(images) if product is None else product
        out, sums = np.empty(images.shape, np.float32), np.empty((count_blocks(n_voxels), LANES))
        arguments = (self.data_precision, self.precision, target, images, product)
        over_voxels(find_residual, n_voxels, *arguments, out, sums)
        return out, float(sums.sum() / 2)

    def log_determinant(self, n_probes: int, rng: np.random.Generator) -> tuple[float, float]:
        """Estimate log|Q| and its standard error, by Lanczos quadrature on random signs."""
        shape = (len(self.precision), self._operator.n_voxels)
        logs, traces = np.empty(n_probes), np.empty((1, n_probes))
        for probe in range(n_probes):
            signs = rng.integers(0, 2, shape, np.int8).astype(np.float32) * 2 - 1
            _, steps, energies = self._conjugate_gradients(signs, 1e-3)
            logs[probe] = log_quadratic_form(steps, energies)
            traces[0, probe] = energies[0] * (1 / steps[0] - 1)  # its mean is zero
        controls = ControlVariates(traces)
        return controls.mean(logs) - self.log_determinants.sum(), controls.standard_error(logs)

    def _conjugate_gradients(self, residual: Array, reduction: float) -> tuple[Array, Array, Array]:
        """Solve for a whitened `residual`, [K, N], which is overwritten.

        It returns the unwhitened solution, the step lengths, and the residuals' squared norms.
        """
        n_voxels, roots = self._operator.n_voxels, self._roots
        sums = np.zeros((count_blocks(n_voxels), LANES), np.float32)
        weights = (
            self.precision.astype(np.float32),
            self._operator.diagonal[None].astype(np.float32),
        )
        solution, direction, images = (np.zeros_like(residual) for _ in range(3))

        def summed(work: Callable[..., None], *arguments: object) -> float:
            over_voxels(work, n_voxels, *arguments, sums)
            return float(sums.sum(dtype=float))

        steps: list[float] = []
        energies = [summed(take_step, np.float32(0), direction, images, solution, residual)]
        # In units of posterior variance, so the floor is far below any usable tolerance.
        goal = max(reduction**2 * energies[0], 1e-24 * residual.size)
        while energies[-1] > goal and len(steps) < _MAX_STEPS:
            momentum = np.float32(energies[-1] / energies[-2] if steps else 0)
            over_voxels(update_direction, n_voxels, roots, momentum, residual, direction, images)
            product = self._operator.apply(images)
            curvature = summed(apply_whitened, roots, *weights, images, direction, product)
            if not curvature > 0:
                break
            steps.append(energies[-1] / curvature)
            step = np.float32(steps[-1])
            energies.append(summed(take_step, step, direction, product, solution, residual))
        over_voxels(update_direction, n_voxels, roots, np.float32(0), solution, direction, images)
        return images, np.array(steps), np.array(energies)


def block_product(matrices: Array, images: Array) -> Array:
    """Multiply each voxel's packed matrix, [entries, N], by its column of `images`, [K, N]."""
    out = np.empty(images.shape)
    over_voxels(multiply_blocks, len(out.T), matrices, np.ascontiguousarray(images, float), out)
    return out


def block_traces(left: Array, right: Array) -> tuple[Array, Array]:
    """Sum the diagonal of `left` times `right`, which hold a packed K x K matrix at each voxel.

    Both are [entries, N]. It returns each diagonal entry's sum over the voxels, [K], and each
    voxel's trace, [N].
    """
    size, n_voxels = isqrt(2 * len(left)), left.shape[1]
    sums, traces = np.zeros((count_blocks(n_voxels), size, LANES)), np.zeros(n_voxels)
    over_voxels(trace_blocks, n_voxels, left, right, sums.reshape(-1, LANES), traces[None])
    return sums.sum(axis=(0, 2)), traces


def log_quadratic_form(steps: Array, energies: Array) -> float:
    """Estimate z' log(A) z by Lanczos quadrature, from conjugate gradients on A x = z.

    `steps` are the step lengths, in which a 0 marks the end, and `energies` are the squared norms
    of the residuals.
    """
    steps = steps[: np.argmin(np.append(steps, 0) > 0)]
    momenta = energies[1 : len(steps)] / energies[: len(steps) - 1]
    diagonal = 1 / steps + np.append(0, momenta / steps[:-1])
    nodes, vectors = eigh_tridiagonal(diagonal, np.sqrt(momenta) / steps[:-1])
    return float(energies[0] * vectors[0] ** 2 @ np.log(nodes))
