"""Samples of a joint posterior's errors, and the voxels' covariances that they give.

A right-hand side with covariance Q has a solution with covariance inv(Q) (Siden et al. 2017).
"""

import numpy as np
from scipy import sparse

from ..machine import over_voxels, side_by_side
from ..packed import diagonal_entries
from ..records import Array
from ._batch_kernels import WIDTH, SparseRows, add_conditional_means, cholesky_blocks, draw_targets
from ._batch_solver import SIGNS, BatchSystem
from ._operator import SpatialOperator
from ._preconditioner import BatchOperator, new_images, sparse_rows
from ._solver import PosteriorSystem

_COLD_REDUCTION = 3e-3
"""A solve that starts from zero shrinks its residual by this factor."""


class PosteriorSampler:
    """Estimates the voxels' covariances under a joint posterior, from Rao-Blackwellised samples.

    Its random signs are the same at every call, so its results vary smoothly with Q.

    Parameters
    ----------
    operator
        The prior's matrix D.
    root
        G, [N, any], with D = G G'.
    seed
        Sets the random signs.
    null_space
        [any, K]: combinations of the images that the data say nothing of.
    """

    def __init__(
        self,
        operator: SpatialOperator,
        root: sparse.csr_array,
        seed: int,
        null_space: Array | None = None,
    ) -> None:
        self._null_space = null_space
        self._operator, self._seed = BatchOperator(operator), seed
        self._diagonal = operator.diagonal.astype(np.float32)
        self._root, self._n_signs = sparse_rows(sparse.csr_array(root)), sum(root.shape)
        self._kept: list[Array] = []

    def solve_and_sample(
        self, system: PosteriorSystem, residual: Array, n_samples: int, reduction: float
    ) -> tuple[Array, Array]:
        """Solve Q w = `residual` and update the samples, for one iteration of a fit.

        `system` holds Q. The samples start from those of the last call, and their residuals shrink
        by `reduction`; a first call solves them from zero. w is solved in the same batch as the
        samples, in its first lane.

        Returns
        -------
        solution
            [K, N], as `residual` is. The next call overwrites it.
        covariance
            [entries, N]: each voxel's packed covariance, from at least `n_samples` samples.
        """
        n_batches, is_warm = n_samples // WIDTH + 1, bool(self._kept)
        if not is_warm:
            self._kept = list(new_images(n_batches, *residual.shape))
        draws = self._new_samples(system)
        for number, samples in enumerate(self._kept):
            weights = np.full(WIDTH, 1 / (WIDTH * n_batches - 1))
            targets = draws.targets(self._sign_picks(number, len(residual)))
            if number == 0:
                targets[..., 0], samples[..., 0], weights[0] = residual, 0, 0
            draws.batch.solve(targets, samples, reduction if is_warm else _COLD_REDUCTION, is_warm)
            draws.add(samples, weights)
        return self._kept[0][..., 0], draws.covariance

    def covariance(self, system: PosteriorSystem, n_samples: int) -> Array:
        """Return the packed covariances, [entries, N], from at least `n_samples` samples.

        They are solved from zero, and the samples that earlier iterations kept are dropped.
        """
        self._kept = []
        n_batches, size = -(-n_samples // WIDTH), len(system.precision)
        draws, samples = self._new_samples(system), new_images(size, len(self._diagonal))
        for number in range(n_batches):
            targets = draws.targets(self._sign_picks(number, size))
            draws.batch.solve(targets, samples, _COLD_REDUCTION, is_warm=False)
            draws.add(samples, np.full(WIDTH, 1 / (WIDTH * n_batches)))
        return draws.covariance

    def log_determinant(self, system: PosteriorSystem, n_probes: int) -> tuple[float, float]:
        """Estimate log|Q| and its standard error from `n_probes` probes, by the better of two ways.

        `BatchSystem` is quicker and more exact where the prior is strong. Where the prior is weak,
        most of Q lies in its diagonal blocks, whose determinants `system` knows exactly.
        """
        rng = np.random.default_rng(self._seed)
        batch = BatchSystem(system.data_precision, self._operator, system.precision)
        estimates = [batch.log_determinant(n_probes, rng)]
        variances = system.covariance[diagonal_entries(len(system.precision))]
        prior_shares = system.precision[:, None] * self._diagonal * variances
        if n_probes * estimates[0][1] ** 2 > _rough_probe_variance(prior_shares):
            estimates.append(system.log_determinant(n_probes, rng))
        return min(estimates, key=lambda estimate: estimate[1])

    def _new_samples(self, system: PosteriorSystem) -> "_CovarianceSamples":
        """Prepare to sample from the posterior whose precision is `system`."""
        batch = BatchSystem(
            system.data_precision, self._operator, system.precision, self._null_space
        )
        return _CovarianceSamples(system, batch, self._operator, self._root, self._diagonal)

    def _sign_picks(self, number: int, size: int) -> Array:
        """Return the fixed random bytes that pick the signs of `size` images in batch `number`.

        They are the `picks` of `draw_targets`, [size, N + columns of G].
        """
        rng = np.random.default_rng([self._seed, number + 1])
        return rng.integers(0, 256, (size, self._n_signs), np.uint8)


class _CovarianceSamples:
    """Draws right-hand sides for one Q, and gathers their solutions into the voxels' covariances.

    Attributes
    ----------
    batch
        Solves for those right-hand sides.
    covariance
        [entries, N]. It starts as the factorised posterior's, and `add` raises it.
    """

    def __init__(
        self,
        system: PosteriorSystem,
        batch: BatchSystem,
        operator: BatchOperator,
        root: SparseRows,
        diagonal: Array,
    ) -> None:
        self._system, self._operator, self._root, self._diagonal = system, operator, root, diagonal
        self._precision = system.precision.astype(np.float32)
        size, n_voxels = len(system.precision), len(diagonal)
        self.batch = batch
        self._data_roots = np.empty(system.data_precision.shape, np.float32)
        over_voxels(cholesky_blocks, n_voxels, system.data_precision, size, self._data_roots)
        self._images = new_images(size, n_voxels)
        self.covariance = system.covariance.copy()

    def targets(self, picks: Array) -> Array:
        """Return right-hand sides with covariance Q, [K, N, WIDTH], for the signs in `picks`.

        `picks` is from `PosteriorSampler._sign_picks`. The next call of `targets` or `add`
        overwrites the result.
        """
        roots = (self._data_roots, self._root, np.sqrt(self._precision))
        flat = self._images.reshape(-1, WIDTH)
        over_voxels(draw_targets, len(self._diagonal), *roots, SIGNS, picks, flat)
        return self._images

    def add(self, samples: Array, weights: Array) -> None:
        """Add a batch of `samples`, [K, N, WIDTH], to `covariance`, with `weights`, [WIDTH].

        Each sample adds the outer product of a voxel's mean given its neighbours. The variance of
        that mean is what the factorised posterior leaves out.
        """
        products = self._images
        side_by_side(lambda k: self._operator.apply(samples[k], products[k]), range(len(samples)))
        over_voxels(
            add_conditional_means,
            len(self._diagonal),
            *(self._system.covariance, self._precision, self._diagonal),
            *(samples.reshape(-1, WIDTH), products.reshape(-1, WIDTH)),
            *(weights[None].astype(np.float32), self.covariance),
        )


def _rough_probe_variance(prior_shares: Array) -> float:
    """Guess the variance of one probe of `PosteriorSystem.log_determinant`.

    `prior_shares`, [K, N], is the prior's precision at each voxel times the factorised variance.
    The guess is low, and was fitted to brains.
    """
    return float(0.2 * np.sum(prior_shares**8))
