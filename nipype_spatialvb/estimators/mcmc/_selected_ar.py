"""Draw SVARO's AR coefficients: spike and slab, under one Ising field per lag.

The runs share the indicators and the slabs' precisions, and have coefficients of their own.
The model is that of Teng et al. 2017, section 2.3.
"""

import numpy as np

from ...compute import entry, kernel
from ...geometry import Graph
from ...records import Array
from . import SvaroSettings
from ._ising import gibbs_pass, swendsen_wang_pass

_FIRST_SLAB_PRECISION = 20.0


class SelectedAR:
    """The current draw of SVARO's AR coefficients, and of which lags each voxel has.

    Attributes
    ----------
    coefficients
        The AR coefficients, [runs, lags, voxels].
    indicators
        The paper's gamma, [lags, voxels]: 1 where a lag is present.
    slab_precision
        The paper's tau, [lags]: the prior precision of a coefficient that is present.
    """

    def __init__(
        self, graph: Graph, settings: SvaroSettings, coefficients: Array, included: bool
    ) -> None:
        """Start from a copy of `coefficients`, with every indicator set to `included`."""
        _, order, n_voxels = coefficients.shape
        adjacency = graph.adjacency
        self._graph = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)
        self._sparsity = np.resize(np.array(settings.ising_sparsity, float), order)
        self._smoothness = np.resize(np.array(settings.ising_smoothness, float), order)
        self._hyperprior = settings.ar_hyperprior
        self.coefficients = coefficients.copy()
        self.indicators = np.full((order, n_voxels), included, np.int8)
        self.slab_precision = np.full(order, _FIRST_SLAB_PRECISION)

    def state(self) -> dict[str, Array]:
        """Return by name the arrays that a checkpoint saves and fills. They are not copies."""
        return {"coefficients": self.coefficients} | self.averaged()

    def averaged(self) -> dict[str, Array]:
        """Return by name the draws whose posterior means are reported."""
        return {"inclusion": self.indicators, "slab_precision": self.slab_precision}

    def draw(self, precision: Array, linear: Array, sweep: int, rng: np.random.Generator) -> None:
        """Draw the indicators and the coefficients, and then the slabs' precisions.

        The packed `precision` and `linear` are the coefficients' likelihood, with a leading axis
        over runs. An odd `sweep` uses Swendsen-Wang for the indicators, and an even one Gibbs.
        """
        self.draw_lags(precision, linear, sweep % 2 == 1, rng)
        counts = len(linear) * np.count_nonzero(self.indicators, axis=1)
        squares = np.einsum("rpn,rpn->p", self.coefficients, self.coefficients)
        draws = rng.standard_gamma(counts / 2 + self._hyperprior.shape)
        # A vague Gamma prior can yield an exact zero.
        self.slab_precision[:] = np.maximum(draws, 1e-100) / (
            squares / 2 + 1 / self._hyperprior.scale
        )

    def draw_lags(
        self, precision: Array, linear: Array, by_clusters: bool, rng: np.random.Generator
    ) -> None:
        """Draw the indicators and the coefficients, by Swendsen-Wang steps if `by_clusters`."""
        priors = (self._sparsity, self._smoothness, self.slab_precision)
        state = (self.indicators, self.coefficients)
        _draw_lags(precision, linear, *self._graph, *priors, by_clusters, *state, rng)


@kernel
def _draw_lags(
    precision: Array,
    linear: Array,
    starts: Array,
    neighbours: Array,
    sparsity: Array,
    smoothness: Array,
    slab_precision: Array,
    by_clusters: bool,
    indicators: Array,
    coefficients: Array,
    rng: np.random.Generator,
) -> None:
    """For each lag, draw its `indicators` with its coefficients integrated out, and then those.

    `precision` and `linear` are each run's likelihood, and `starts` and `neighbours` are the graph
    in compressed rows. `sparsity` and `smoothness` are each lag's beta_0 and beta_1 (eq. 8).
    """
    n_runs, order, n_voxels = coefficients.shape
    pulls, log_odds = np.empty((n_runs, n_voxels)), np.empty(n_voxels)
    for lag in range(order):
        slab, included = slab_precision[lag], indicators[lag]
        log_odds[:] = sparsity[lag]
        for run in range(n_runs):
            pull, diagonal = pulls[run], precision[run, entry(lag, lag)]
            for n in range(n_voxels):
                pull[n] = linear[run, lag, n]
            for other in range(order):
                if other != lag:
                    coupling, values = precision[run, entry(lag, other)], coefficients[run, other]
                    for n in range(n_voxels):
                        pull[n] -= coupling[n] * values[n]
            for n in range(n_voxels):
                log_odds[n] += pull[n] ** 2 / (diagonal[n] + slab) / 2
            for n in range(n_voxels):
                log_odds[n] -= np.log(1 + diagonal[n] / slab) / 2
        if by_clusters:
            swendsen_wang_pass(starts, neighbours, log_odds, smoothness[lag], included, rng)
        else:
            gibbs_pass(starts, neighbours, log_odds, smoothness[lag], included, rng)
        chosen = np.flatnonzero(included)
        for run in range(n_runs):
            pull, diagonal, values = (
                pulls[run],
                precision[run, entry(lag, lag)],
                coefficients[run, lag],
            )
            values[:] = 0
            for voxel in chosen:
                variance = 1 / (diagonal[voxel] + slab)
                values[voxel] = variance * pull[voxel] + np.sqrt(variance) * rng.standard_normal()
