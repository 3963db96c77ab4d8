"""Solve Q w = b for several b at once, where the prior is strong and Q is ill-conditioned.

In the basis V that turns diag(alpha) into the identity and the typical H_n into a diagonal, the
images are nearly independent. Each then gets its own `InverseRoot` C, and conjugate gradients run
on C'V'Q V C. A batch is [K, N, WIDTH], so that every number read from Q serves all its lanes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..machine import BLOCK, count_blocks, over_voxels, side_by_side
from ..packed import diagonal_entries, pack, unpack
from ..records import Array
from ._batch_kernels import WIDTH, add_block_products, combine_images, scale_and_add
from ._control_variates import ControlVariates
from ._preconditioner import BatchOperator, InverseRoot, new_images
from ._solver import log_quadratic_form

SIGNS = 2 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32) - 1
"""[256, WIDTH]: all patterns of signs, so that a random byte picks a sign for each lane."""
_MAX_STEPS, _LEAST_REDUCTION = 2000, 1e-5
_NULL_SPACE_RIDGE = 1e-3
_ONES = np.ones((1, WIDTH), np.float32)


class _SolverHistory(NamedTuple):
    """The course of conjugate gradients in each lane, as Lanczos quadrature needs it."""

    steps: Array
    """[steps, WIDTH]: the step lengths. A lane that has finished has zeros."""
    energies: Array
    """[steps + 1, WIDTH]: the squared norms of the residuals."""


class BatchSystem:
    """The posterior precision Q, prepared for solves of WIDTH right-hand sides at a time.

    Parameters
    ----------
    data_precision
        [entries, N]: the packed H_n.
    operator
        The prior's matrix D.
    precision
        [K]: alpha.
    null_space
        [any, K]: combinations of the images that the data say nothing of. They get a little extra
        precision, since under a singular prior their constant images would be so large that their
        rounding and sampling errors hid the rest. It is added in the basis V, where it changes no
        combination that can be estimated.
    """

    def __init__(
        self,
        data_precision: Array,
        operator: BatchOperator,
        precision: Array,
        null_space: Array | None = None,
    ) -> None:
        self._operator, self._precision = operator, precision
        size, n_voxels = len(precision), data_precision.shape[1]
        self._basis = basis = _decoupling_basis(data_precision, precision)
        self._blocks = np.empty(data_precision.shape[::-1], np.float32)
        damping = np.zeros((len(data_precision), 1))
        if null_space is not None and len(null_space):
            span = np.linalg.qr(np.linalg.solve(basis, null_space.T))[0]
            damping[:, 0] = _NULL_SPACE_RIDGE * (1 + 1 / precision.min()) * pack(span @ span.T)
        diagonals = np.empty((size, n_voxels), np.float32)

        def transform(start: int, stop: int) -> None:
            for first in range(start, stop, BLOCK // 2):
                voxels = slice(first, first + BLOCK // 2)
                half = basis.T @ unpack(data_precision[:, voxels])
                blocks = pack((basis.T @ half.reshape(size, -1)).reshape(half.shape)) + damping
                self._blocks[voxels] = blocks.T
                diagonals[:, voxels] = np.maximum(blocks[diagonal_entries(size)], 1e-30)

        over_voxels(transform, n_voxels)
        self._roots = [InverseRoot(operator, diagonal) for diagonal in diagonals]
        self._direction, self._product = new_images(2, size, n_voxels)
        self._sums = np.zeros((size, count_blocks(n_voxels), WIDTH), np.float32)

    def solve(self, targets: Array, images: Array, reduction: float, is_warm: bool) -> None:
        """Solve Q w = `targets` into `images`, until each lane's residual shrinks by `reduction`.

        Both are [K, N, WIDTH], and `targets` is overwritten. If `is_warm`, the solver starts from
        `images`, and otherwise from zero.
        """
        product = self._product
        _change_basis(self._basis.T, targets)
        if is_warm:
            _change_basis(np.linalg.inv(self._basis), images)
            self._for_each_image(lambda k: self._operator.apply(images[k], product[k]))
            self._add_data_term(images)
            np.subtract(targets, product, out=product)
        else:
            images[:], product[:] = 0, targets
        self._for_each_image(lambda k: self._roots[k].transposed_times(product[k], targets[k]))
        reduction *= min(root.reduction_factor for root in self._roots)
        self._conjugate_gradients(targets, images, max(reduction, _LEAST_REDUCTION))
        _change_basis(self._basis, images)

    def log_determinant(self, n_probes: int, rng: np.random.Generator) -> tuple[float, float]:
        """Estimate log|Q| and its standard error, by Lanczos quadrature on random signs."""
        batches = [self._probe(rng) for _ in range(0, n_probes, WIDTH)]
        logs, errors = (np.hstack(parts) for parts in zip(*batches, strict=True))
        controls = ControlVariates(errors)
        of_basis = len(self._blocks) * np.log(self._precision).sum()
        return controls.mean(logs) + of_basis, controls.standard_error(logs)

    def _probe(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Estimate log|V'Q V| once in each lane, [WIDTH], with two control variates, [2, WIDTH]."""
        signs = new_images(*self._product.shape[:2])
        for image in signs:
            SIGNS.take(rng.integers(0, 256, len(image), np.uint8), axis=0, out=image, mode="clip")
        logs, errors = np.zeros((len(signs), WIDTH)), np.zeros((len(signs), 2, WIDTH))

        def of_root(k: int) -> None:
            logs[k], errors[k] = self._roots[k].log_determinant(signs[k])

        self._for_each_image(of_root)
        steps, energies = self._conjugate_gradients(signs, None, 1e-3)
        rest = np.array(list(map(log_quadratic_form, steps.T, energies.T)))
        return rest - 2 * logs.sum(axis=0), errors.sum(axis=0)

    def _conjugate_gradients(
        self, residual: Array, solution: Array | None, reduction: float
    ) -> _SolverHistory:
        """Iterate until every lane's `residual` has shrunk by `reduction`.

        `residual`, [K, N, WIDTH], has been multiplied by C', and is overwritten. The steps are
        added to `solution`, if there is one.
        """
        direction, product, sums = self._direction, self._product, self._sums

        def update_direction(k: int) -> None:
            self._roots[k].times(residual[k], product[k] if steps else direction[k])
            if steps:
                scale_and_add(momentum, direction[k], _ONES, product[k], sums[k])
            self._operator.apply(direction[k], product[k])

        def take_step(k: int) -> None:
            if solution is not None:
                scale_and_add(_ONES, solution[k], step, direction[k], sums[k])
            self._roots[k].transposed_times(product[k], change := new_images(len(product[k])))
            scale_and_add(_ONES, residual[k], -step, change, sums[k])

        self._for_each_image(
            lambda k: scale_and_add(_ONES, residual[k], 0 * _ONES, residual[k], sums[k])
        )
        steps: list[Array] = []
        energies = [sums.sum(axis=(0, 1), dtype=float)]
        # In units of posterior variance, so the floor is far below any usable tolerance.
        floor = 1e-24 * residual.size
        while len(steps) < _MAX_STEPS:
            is_open = energies[-1] > floor
            if not (is_open & (energies[-1] > reduction**2 * energies[0])).any():
                break
            if steps:
                momentum = _ratios(energies[-1], energies[-2], is_open)
            self._for_each_image(update_direction)
            curvature = self._add_data_term(direction)
            step = _ratios(energies[-1], curvature, is_open & (curvature > 0))
            if not step.any():
                break
            self._for_each_image(take_step)
            steps.append(step[0])
            energies.append(sums.sum(axis=(0, 1), dtype=float))
        return _SolverHistory(np.array(steps, float).reshape(-1, WIDTH), np.array(energies))

    def _add_data_term(self, images: Array) -> Array:
        """Add the data's part to `_product`, so that it turns from D w into Q w for w = `images`.

        All is in the basis V. It returns each lane's w'Q w, [WIDTH].
        """
        flat = (array.reshape(-1, WIDTH) for array in (images, self._product))
        over_voxels(add_block_products, len(self._blocks), self._blocks, *flat, self._sums[0])
        return np.asarray(self._sums[0].sum(axis=0, dtype=float))

    def _for_each_image(self, work: Callable[[int], object]) -> None:
        """Call `work` with the index of each of the K images, sharing the calls among threads."""
        side_by_side(work, range(len(self._roots)))


def _decoupling_basis(data_precision: Array, precision: Array) -> Array:
    """Return the basis V, [K, K], in which alpha is the identity and the typical H_n is diagonal.

    Its columns are in order of their data precision, and so of the work that they need.
    """
    scale = precision**-0.5
    sample = data_precision[:, :: 1 + data_precision.shape[1] // 999]
    levels = scale**2 @ sample[diagonal_entries(len(scale))]
    typical = unpack(sample @ (1 / levels)) * np.outer(scale, scale)
    return np.asarray(scale[:, None] * np.linalg.eigh(typical)[1])


def _change_basis(matrix: Array, images: Array) -> None:
    """Replace `images`, [K, N, WIDTH], by `matrix`, [K, K], times them."""
    single = matrix.astype(np.float32, order="C")
    over_voxels(combine_images, images.shape[1], single, images.reshape(-1, WIDTH))


def _ratios(above: Array, below: Array, wanted: Array) -> Array:
    """Return `above` over `below` as [1, WIDTH], with 0 in the lanes that are not `wanted`."""
    return np.divide(above, below, out=np.zeros(WIDTH), where=wanted)[None].astype(np.float32)
