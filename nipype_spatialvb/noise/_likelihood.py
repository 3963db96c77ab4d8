"""Expectations under the GLM-AR likelihood, with the nuisance effects integrated out.

With f = (1, -a) a voxel's whitening filter, the whitened Gram matrix of [Z, X, y] is
sum_ij E[f_i f_j] [Z, X, y]_i' [Z, X, y]_j. Its Schur complement over Z is all that the task
effects see. It is rebuilt strip by strip, so no matrix over Z is ever stored per voxel.

Integrating over Z also leaves the factor |C|^(-1/2), with C the whitened Z'Z. At a unit root the
filter removes the constant, and that factor is infinite. So C includes the first P scans,
unwhitened, as a stand-in for their share of the stationary likelihood (docs/method.md).
"""

from dataclasses import dataclass

import numpy as np

from .._compute.compile import kernel
from .._compute.lanes import LANES, combine, eliminate, entry, load, substitute
from .._compute.packed import multiplicity, n_entries
from .._compute.threads import over_voxels
from .._records.arrays import Array
from ._statistics import DataProducts, DesignProducts, RunStatistics


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A log-likelihood -(x' precision x - 2 linear' x + constant) / 2 at each voxel."""

    precision: Array
    """Packed, [K (K + 1) / 2, N]."""
    linear: Array
    constant: Array

    def select(self, voxels: Array) -> "Quadratic":
        parts = (self.precision, self.linear, self.constant)
        return Quadratic(*(part.take(voxels, axis=-1) for part in parts))


def filter_moments(ar_mean: Array, ar_covariance: Array) -> Array:
    """E[f f'], packed, for AR coefficients with this mean [P, N] and packed covariance."""
    whitener = np.vstack([np.ones(ar_mean.shape[1]), -ar_mean])
    rows, columns = np.tril_indices(len(whitener))
    moments = whitener[rows] * whitener[columns]
    moments[columns > 0] += ar_covariance
    return np.asarray(moments)


def effect_likelihood(
    runs: list[RunStatistics], moments: list[Array], noise_precisions: list[Array], size: int
) -> Quadratic:
    """The likelihood of `size` task effects; its constant includes log|C|."""
    total = np.zeros((n_entries(size + 1), runs[0].n_voxels))
    for run, moment, precision in zip(runs, moments, noise_precisions, strict=True):
        over_voxels(_add_run, run.n_voxels, run.design, run.data, moment, precision, size, total)
    return Quadratic(total[: n_entries(size)], total[n_entries(size) : -1], total[-1])


def residual_products(
    run: RunStatistics, moments: Array, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Expected lagged products of the residuals, each packed as [pairs, N].

    The first is for nuisance effects at their conditional mean. The second is what their
    uncertainty adds, times the noise precision.
    """
    fitted, uncertain = np.empty_like(moments), np.empty_like(moments)
    design = run.design
    # Folding in the multiplicities turns the trace of a product into a dot product.
    weights = design.gram.T * multiplicity(design.n_nuisance + len(design.columns))
    arguments = (design, run.data, np.ascontiguousarray(weights), moments, mean, covariance)
    over_voxels(_residual_products, run.n_voxels, *arguments, fitted, uncertain)
    repeats = multiplicity(run.order + 1)[:, None]
    fitted /= repeats
    uncertain /= repeats
    return fitted, uncertain


def ar_likelihood(products: Array, order: int) -> Quadratic:
    """The likelihood of the AR coefficients, from residual products times noise precision."""
    rows, columns = np.tril_indices(order + 1)
    return Quadratic(products[columns > 0], products[(columns == 0) & (rows > 0)], products[0])


@kernel
def _whiten(
    design: DesignProducts, data: DataProducts, moments: Array, first: int, width: int, gram: Array
) -> None:
    """Fill the strip `gram` with the whitened Gram matrix of [Z, X, y]."""
    n_edges, size = design.edge_rows.shape
    n_pairs, last = len(moments), first + width
    weights = np.empty((n_pairs, LANES))
    load(moments, first, width, weights)
    combine(design.gram, weights, n_pairs, width, gram)

    by_lag = np.zeros((n_edges // 2 + 1, LANES))
    cross = gram[entry(size, 0) :]
    for lane in range(width):
        cross[size, lane] = 0.0
    for pair in range(n_pairs):
        lag, squares = design.lags[pair], data.squares[pair, first:last]
        for lane in range(width):
            by_lag[lag, lane] += weights[pair, lane]
            cross[size, lane] += weights[pair, lane] * squares[lane]
    excess = np.zeros((n_edges, LANES))
    for term in range(len(design.edge_terms)):
        pair, row = design.edge_terms[term, 0], design.edge_terms[term, 1]
        edge = data.edges[design.edge_terms[term, 2], first:last]
        for lane in range(width):
            excess[row, lane] -= weights[pair, lane] * edge[lane]
    combine(design.edge_rows.T.copy(), excess, n_edges, width, cross)
    for lag in range(len(by_lag)):
        for j in range(size):
            products = data.cross[lag * size + j, first:last]
            for lane in range(width):
                cross[j, lane] += by_lag[lag, lane] * products[lane]


@kernel
def _nuisance_information(design: DesignProducts, gram: Array, width: int, out: Array) -> None:
    """C, from a whitened Gram matrix that has not been factored."""
    for row in range(len(out)):
        for lane in range(width):
            out[row, lane] = gram[row, lane] + design.lead_gram[row]


@kernel
def _add_run(
    start: int,
    stop: int,
    design: DesignProducts,
    data: DataProducts,
    moments: Array,
    noise_precision: Array,
    n_regressors: int,
    total: Array,
) -> None:
    n_nuisance, n_task = design.n_nuisance, len(design.columns)
    size = n_nuisance + n_task + 1
    gram, information = np.empty((entry(size, 0), LANES)), np.empty((len(design.lead_gram), LANES))
    for first in range(start, stop, LANES):
        width = min(LANES, stop - first)
        _whiten(design, data, moments, first, width, gram)
        _nuisance_information(design, gram, width, information)
        log_determinant = eliminate(information, n_nuisance, n_nuisance, width)
        eliminate(gram, size, n_nuisance, width)
        precision = noise_precision[first : first + width]
        for i in range(n_task + 1):
            row = design.columns[i] if i < n_task else n_regressors
            for j in range(i + 1):
                column = design.columns[j] if j < n_task else n_regressors
                source = entry(n_nuisance + i, n_nuisance + j)
                target = total[entry(row, column), first : first + width]
                for lane in range(width):
                    target[lane] += precision[lane] * gram[source, lane]
        for lane in range(width):
            total[-1, first + lane] += log_determinant[lane]


@kernel
def _task_moments(
    design: DesignProducts, mean: Array, covariance: Array, first: int, width: int, out: Array
) -> None:
    """E[t t'] for t = (-w, 1), into the trailing block of a strip over [Z, X, y]."""
    columns, offset, last = design.columns, design.n_nuisance, first + width
    for i in range(len(columns)):
        mean_i = mean[columns[i], first:last]
        for j in range(i + 1):
            mean_j = mean[columns[j], first:last]
            spread = covariance[entry(columns[i], columns[j]), first:last]
            target = entry(offset + i, offset + j)
            for lane in range(width):
                out[target, lane] = spread[lane] + mean_i[lane] * mean_j[lane]
        target = entry(offset + len(columns), offset + i)
        for lane in range(width):
            out[target, lane] = -mean_i[lane]
    for lane in range(width):
        out[-1, lane] = 1.0


@kernel
def _residual_products(
    start: int,
    stop: int,
    design: DesignProducts,
    data: DataProducts,
    trace_weights: Array,
    moments: Array,
    mean: Array,
    covariance: Array,
    fitted: Array,
    uncertain: Array,
) -> None:
    n_edges, size = design.edge_rows.shape
    n_nuisance, n_pairs = design.n_nuisance, len(moments)
    gram, joint = np.empty((entry(size + 1, 0), LANES)), np.empty((entry(size + 1, 0), LANES))
    information = np.empty((len(design.lead_gram), LANES))
    traces, edge_fit = np.empty((n_pairs, LANES)), np.empty((n_edges, LANES))
    by_lag = np.empty((n_edges // 2 + 1, LANES))
    effects = joint[entry(size, 0) :]  # minus the mean of every effect
    for first in range(start, stop, LANES):
        width = min(LANES, stop - first)
        last = first + width
        _whiten(design, data, moments, first, width, gram)
        _nuisance_information(design, gram, width, information)
        eliminate(information, n_nuisance, n_nuisance, width)
        substitute(information, n_nuisance, n_nuisance, width, 1.0, joint)
        combine(trace_weights, joint, len(information), width, traces)
        for pair in range(n_pairs):
            out = uncertain[pair, first:last]
            for lane in range(width):
                out[lane] = traces[pair, lane]

        eliminate(gram, size + 1, n_nuisance, width)
        _task_moments(design, mean, covariance, first, width, joint)
        substitute(gram, size + 1, n_nuisance, width, 0.0, joint)
        combine(trace_weights, joint, entry(size, 0), width, traces)
        combine(design.edge_rows, effects, size, width, edge_fit)
        for term in range(len(design.edge_terms)):
            pair, row = design.edge_terms[term, 0], design.edge_terms[term, 1]
            edge = data.edges[design.edge_terms[term, 2], first:last]
            for lane in range(width):
                traces[pair, lane] -= 2 * edge_fit[row, lane] * edge[lane]
        for lag in range(len(by_lag)):
            for lane in range(width):
                by_lag[lag, lane] = 0.0
            for j in range(size):
                products = data.cross[lag * size + j, first:last]
                for lane in range(width):
                    by_lag[lag, lane] += effects[j, lane] * products[lane]
        for pair in range(n_pairs):
            out, squares = fitted[pair, first:last], data.squares[pair, first:last]
            lag = design.lags[pair]
            for lane in range(width):
                out[lane] = squares[lane] + 2 * by_lag[lag, lane] + traces[pair, lane]
