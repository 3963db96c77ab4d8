"""The parts of a spatial prior, under which an image has the density N(0, inv(alpha D)).

The priors that users can name are in ``estimators/_priors.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from hashlib import sha256
from zlib import crc32

import numpy as np
from scipy import sparse

from ..geometry import Graph
from ..records import Array
from ._laplacian import incidence, unit_diagonal
from ._log_determinant import LogDeterminant, log_determinant, normalisation_shift
from ._operator import SpatialOperator

UNINFORMATIVE_PRECISION = 1e-6
"""The precision alpha of a prior that is meant to be flat."""
_LOG_DETERMINANTS: dict[tuple[object, ...], LogDeterminant] = {}


@dataclass(frozen=True, eq=False)
class SpatialPrior:
    """A Gaussian prior on images whose precision is alpha D, for a number alpha per image."""

    operator: SpatialOperator
    """The matrix D, [N, N]."""
    log_determinant: float = 0.0
    """The sum of the logs of D's non-zero eigenvalues, or NaN if it was not asked for."""
    error_terms: dict[str, float] = field(default_factory=dict)
    """The log-determinant's standard error, keyed by the matrix's kind and the probes' seed.

    It is empty if the value is exact. Priors with the same key share the same error.
    """
    root: Callable[[], sparse.csr_array] | None = None
    """Builds G with D = G G'. None where voxels are independent."""
    fixed_precision: float | None = None
    """The value of alpha, or None if it is to be learnt."""
    learn_mean: bool = False
    """The images vary about a constant that is estimated, not about zero. Needs D = I."""


def independent_prior(
    n_voxels: int, *, fixed_precision: float | None = None, learn_mean: bool = False
) -> SpatialPrior:
    """Return the prior with D = I. The keywords are the fields of `SpatialPrior`."""
    operator = SpatialOperator(sparse.eye_array(n_voxels, format="csr"))
    return SpatialPrior(operator, fixed_precision=fixed_precision, learn_mean=learn_mean)


class GraphPriors:
    """Builds spatial priors on one graph of voxels.

    Parameters
    ----------
    graph
        Says which voxels are neighbours.
    seed
        Sets the random probes that estimate a large matrix's log-determinant.
    normalised
        Whether to work out log-determinants at all. Only the evidence needs them.
    """

    def __init__(self, graph: Graph, seed: int = 0, *, normalised: bool = True) -> None:
        self.graph, self.normalised = graph, normalised
        self._seed = seed

    def identity(self) -> sparse.csr_array:
        """Return the sparse identity matrix, [N, N]."""
        return sparse.eye_array(self.graph.n_voxels, format="csr")

    def fixed_laplacian(self) -> sparse.csr_array:
        """Return the Laplacian, [N, N], for images that are fixed at 0 outside the mask."""
        degrees = sparse.diags_array(self.graph.full_degrees())
        return sparse.csr_array(degrees - self.graph.adjacency)

    def from_factor(
        self, kind: str, factor: sparse.csr_array, power: int, singular: bool = True
    ) -> SpatialPrior:
        """Build the prior whose D is `factor` to the `power` 1 or 2.

        Parameters
        ----------
        kind
            A name for `factor`, such as "free", which goes into the key of `error_terms`. Names
            that agree up to their first hyphen share their random probes.
        factor
            [N, N] and symmetric. For a power of 1 it must be a graph Laplacian.
        singular
            Whether `factor` gives 0 for a constant image.
        """
        key, estimate = f"{kind}-seed{self._seed}", LogDeterminant(np.nan)
        if self.normalised:
            # Matrices of one family share their probes, so that most of the error cancels.
            seeds = (crc32(kind.split("-")[0].encode()), self._seed)
            estimate = _cached_log_determinant(factor, singular, seeds)
        errors = {key: power * estimate.standard_error} if estimate.standard_error else {}
        return SpatialPrior(
            SpatialOperator(factor, power),
            power * estimate.value,
            errors,
            lambda: factor if power == 2 else incidence(factor),
        )

    def independent(self, vague: bool = False) -> SpatialPrior:
        """Build the prior with D = I. If `vague`, its precision is tiny and is not learnt."""
        fixed = UNINFORMATIVE_PRECISION if vague else None
        return independent_prior(self.graph.n_voxels, fixed_precision=fixed)

    def free_boundary(self, power: int) -> SpatialPrior:
        """Build the prior whose D is the Laplacian with a free boundary, to the `power` 1 or 2."""
        return self.from_factor("free", self.graph.laplacian(), power)

    def weighted_by(self, images: Array) -> SpatialPrior:
        """Build the prior whose D is a Laplacian with weak edges where `images`, [K, N], differ.

        An edge weighs exp(-(1 + d) / 16), with d the squared Mahalanobis distance between its ends.
        """
        metric = np.linalg.pinv(np.atleast_2d(np.cov(images, bias=True)), hermitian=True)
        weights = self.graph.adjacency.tocoo()
        steps = images[:, weights.row] - images[:, weights.col]
        distances = np.einsum("ke,ke->e", steps, metric @ steps)
        # The floor keeps an extreme voxel in the graph, and its Laplacian within precision.
        weights.data = weights.data * np.maximum(np.exp(-(1 + distances) / 16), 1e-12)
        factor = replace(self.graph, adjacency=weights.tocsr()).laplacian()
        return self.from_factor(f"weighted-{crc32(factor.data):08x}", factor, 1)

    def with_unit_diagonal(self, prior: SpatialPrior) -> SpatialPrior:
        """Return `prior`, whose D is a graph Laplacian, with D scaled to a diagonal of ones."""
        free = prior.operator.factor
        shifted = prior.log_determinant + normalisation_shift(free)
        scale = sparse.diags_array(np.where(free.diagonal() > 0, free.diagonal(), 1) ** -0.5)
        operator = SpatialOperator(unit_diagonal(free))
        return SpatialPrior(operator, shifted, prior.error_terms, lambda: scale @ incidence(free))


def _cached_log_determinant(
    factor: sparse.csr_array, singular: bool, seeds: tuple[int, int]
) -> LogDeterminant:
    """Return the log-determinant of `factor`, working it out once in a process.

    The models of a comparison are fitted one by one, and have the same priors.
    """
    parts = (factor.indptr, factor.indices, factor.data)
    key = (singular, seeds, *(sha256(np.ascontiguousarray(part).data).digest() for part in parts))
    if key not in _LOG_DETERMINANTS:
        rng = np.random.default_rng(seeds)
        _LOG_DETERMINANTS[key] = log_determinant(factor, singular=singular, rng=rng)
    return _LOG_DETERMINANTS[key]
