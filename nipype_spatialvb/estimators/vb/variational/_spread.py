"""The uncertainty of a field's posterior: factorised over voxels, or joint."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ....packed import unpack
from ....records import Array
from ....spatial import BandedInverse, PosteriorSystem, SpatialPrior, block_product
from .. import VBSettings

EXACT_COST = 2e9
_TRACE_BUDGET, _TRACE_SAMPLES = 200_000, (4, 32)
"""Voxels times samples while iterating; sums over many voxels need few samples."""
_FINAL_BUDGET = 2_000_000
_LOG_DETERMINANT_PROBES = 16


@dataclass(frozen=True, eq=False)
class Spread:
    covariance: Array
    """Each voxel's, packed."""
    log_determinants: Array | None
    """Each voxel's share of that of the whole covariance; None where it would be too costly."""
    standard_error: float = 0.0
    """Of the sum of `log_determinants`."""


class SpreadMethod(Protocol):
    def estimate(self, system: PosteriorSystem) -> Spread:
        """Good enough to iterate on."""

    def complete(self, system: PosteriorSystem, spread: Spread, reported: bool) -> Spread:
        """With log-determinants and, if they are `reported`, with accurate covariances."""


def choose_spread(prior: SpatialPrior, n_images: int, settings: VBSettings) -> SpreadMethod:
    if settings.method == "vb" or prior.root is None:
        return Factorised()
    inverse = BandedInverse(prior.operator)
    if inverse.cost(n_images) <= EXACT_COST:
        return Exact(inverse)
    return Sampled(prior.root(), n_images, settings)


class Factorised:
    def estimate(self, system: PosteriorSystem) -> Spread:
        return Spread(system.covariance, system.log_determinants)

    def complete(self, system: PosteriorSystem, spread: Spread, reported: bool) -> Spread:
        return spread


class Exact(Factorised):
    def __init__(self, inverse: BandedInverse) -> None:
        self._inverse = inverse

    def estimate(self, system: PosteriorSystem) -> Spread:
        covariance, total = self._inverse.invert(system.data_precision, system.precision)
        own = system.log_determinants
        return Spread(covariance, own + (total - own.sum()) / len(own))


class Sampled:
    """Rao-Blackwellised samples (Siden et al. 2017), with the same random signs at every call."""

    def __init__(self, root: Array, n_images: int, settings: VBSettings) -> None:
        """`root` times its transpose is D."""
        self._root, self._seed = root, settings.seed
        n_voxels = root.shape[0]
        count = int(np.clip(_TRACE_BUDGET // n_voxels, *_TRACE_SAMPLES))
        self._n_final = max(settings.samples, min(_FINAL_BUDGET // n_voxels, 10 * settings.samples))
        self._samples = [np.zeros((n_images, n_voxels)) for _ in range(count)]
        self._reduction = 1e-3

    def estimate(self, system: PosteriorSystem) -> Spread:
        factors = np.linalg.cholesky(unpack(system.data_precision).T)
        excess = np.zeros_like(system.covariance)
        for number, start in enumerate(self._samples):
            target = self._perturbation(system, factors, number)
            self._samples[number] = system.solve(target, start, self._reduction).images
            _add_excess(system, self._samples[number], target, excess)
        self._reduction = 0.02  # from now on the samples start close
        return Spread(system.covariance + excess / len(self._samples), None)

    def complete(self, system: PosteriorSystem, spread: Spread, reported: bool) -> Spread:
        covariance = spread.covariance
        if reported:
            factors = np.linalg.cholesky(unpack(system.data_precision).T)
            excess = np.zeros_like(covariance)
            for number in range(self._n_final):
                target = self._perturbation(system, factors, number)
                _add_excess(system, system.solve_from_zero(target, 3e-3).images, target, excess)
            covariance = system.covariance + excess / self._n_final
        rng = np.random.default_rng(self._seed)
        coupling, error = system.log_coupling(_LOG_DETERMINANT_PROBES, rng)
        own = system.log_determinants
        return Spread(covariance, own - coupling / len(own), error)

    def _perturbation(self, system: PosteriorSystem, factors: Array, number: int) -> Array:
        """A draw with covariance Q, so that its solve has covariance inv(Q)."""
        rng, size = np.random.default_rng([self._seed, number + 1]), len(system.precision)
        of_data, of_prior = (
            2.0 * rng.integers(0, 2, (length, size), np.int8) - 1 for length in self._root.shape
        )
        draw = np.einsum("nij,nj->ni", factors, of_data)
        return np.ascontiguousarray((draw + self._root @ of_prior * system.precision**0.5).T)


def _add_excess(system: PosteriorSystem, sample: Array, target: Array, excess: Array) -> None:
    """What the factorisation leaves out is the spread of a voxel's mean given its neighbours."""
    given = sample - block_product(system.covariance, target)
    for total, i, j in zip(excess, *np.tril_indices(len(given)), strict=True):
        total += given[i] * given[j]
