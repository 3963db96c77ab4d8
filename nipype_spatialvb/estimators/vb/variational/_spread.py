"""Compute the posterior covariance of a set of images: factorised over voxels, or joint."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ....records import Array
from ....spatial import BandedInverse, PosteriorSampler, PosteriorSystem, Solution, SpatialPrior
from .. import VBSettings

EXACT_COST = 2e9
"""The largest cost, N B^2 K^3 for a bandwidth B, at which a joint posterior is exact."""
_RESIDUAL_REDUCTION = 0.05
_TRACE_BUDGET, _TRACE_SAMPLES = 200_000, (4, 32)
"""The voxels times samples to use while iterating, and the fewest and most samples. Sums over many
voxels need few samples."""
_FINAL_BUDGET = 2_000_000
"""The voxels times samples up to which a small mask gets extra samples at the end."""
_LOG_DETERMINANT_PROBES = 16


@dataclass(frozen=True, eq=False)
class Spread:
    """The uncertainty of a Gaussian posterior over images: its covariances and its entropy."""

    covariance: Array
    """The covariance between the images at each voxel, packed."""
    log_determinants: Array | None
    """Each voxel's share of log|whole covariance|, or None where that would be too costly."""
    standard_error: float = 0.0
    """The standard error of the sum of `log_determinants`."""


class SpreadMethod(Protocol):
    """A way to get the means and the `Spread` of a posterior from its precision matrix."""

    def estimate(
        self, system: PosteriorSystem, target: Array, start: Array, product: Array
    ) -> tuple[Solution, Spread]:
        """Solve `system` for `target`, and return means and a spread good enough to iterate on.

        The solver begins at `start`, and `product` is D times that. All three are [images, voxels].
        """

    def complete(self, system: PosteriorSystem, spread: Spread, reported: bool) -> Spread:
        """Return `spread` with log-determinants and, if `reported`, with accurate covariances."""


def choose_spread(
    prior: SpatialPrior, n_images: int, settings: VBSettings, null_space: Array | None
) -> SpreadMethod:
    """Choose how to compute the covariance of `n_images` images under `prior`.

    It is factorised for vb, and for a prior that does not couple voxels. For joint it is exact
    where that is cheap, and otherwise sampled.
    """
    if settings.method == "vb" or prior.root is None:
        return FactorisedSpread()
    inverse = BandedInverse(prior.operator)
    if inverse.cost(n_images) <= EXACT_COST:
        return ExactSpread(inverse)
    sampler = PosteriorSampler(prior.operator, prior.root(), settings.seed, null_space)
    return SampledSpread(sampler, prior.operator.n_voxels, settings.samples)


class FactorisedSpread:
    """The published posterior, in which the voxels are independent (Penny et al. 2005, eq. 8)."""

    def estimate(
        self, system: PosteriorSystem, target: Array, start: Array, product: Array
    ) -> tuple[Solution, Spread]:
        return system.solve(target, start, _RESIDUAL_REDUCTION, product), self._spread(system)

    def complete(self, system: PosteriorSystem, spread: Spread, reported: bool) -> Spread:
        return spread

    def _spread(self, system: PosteriorSystem) -> Spread:
        """Return the covariances and log-determinants of the posterior with precision `system`."""
        return Spread(system.covariance, system.log_determinants)


class ExactSpread(FactorisedSpread):
    """The joint posterior, with exact covariances from a banded factorisation of its precision."""

    def __init__(self, inverse: BandedInverse) -> None:
        self._inverse = inverse

    def _spread(self, system: PosteriorSystem) -> Spread:
        covariance, total = self._inverse.invert(system.data_precision, system.precision)
        factorised = system.log_determinants
        return Spread(covariance, factorised + (total - factorised.sum()) / len(factorised))


class SampledSpread:
    """The joint posterior, with covariances estimated from samples (Sidén et al. 2017).

    It uses a few samples while iterating, and at least `n_samples` for the reported covariances.
    """

    def __init__(self, sampler: PosteriorSampler, n_voxels: int, n_samples: int) -> None:
        self._sampler = sampler
        self._n_traced = int(np.clip(_TRACE_BUDGET // n_voxels, *_TRACE_SAMPLES))
        self._n_final = max(n_samples, min(_FINAL_BUDGET // n_voxels, 10 * n_samples))

    def estimate(
        self, system: PosteriorSystem, target: Array, start: Array, product: Array
    ) -> tuple[Solution, Spread]:
        residual, _ = system.residual(target, start, product)
        correction, covariance = self._sampler.solve_and_sample(
            system, residual, self._n_traced, _RESIDUAL_REDUCTION
        )
        return Solution(start + correction, np.nan), Spread(covariance, None)

    def complete(self, system: PosteriorSystem, spread: Spread, reported: bool) -> Spread:
        covariance = spread.covariance
        if reported:
            covariance = self._sampler.covariance(system, self._n_final)
        total, error = self._sampler.log_determinant(system, _LOG_DETERMINANT_PROBES)
        factorised = system.log_determinants
        return Spread(covariance, factorised - (total + factorised.sum()) / len(factorised), error)
