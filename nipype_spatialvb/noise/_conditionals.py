"""The Gibbs updates of one run's nuisance effects and noise precision, from its cross-products.

Z are the nuisance regressors, X the task regressors, and U = [Z, X] has J columns. "Pairs" are the
pairs of lags i >= j from 0 to P.

The nuisance effects are drawn as departures from their least-squares values. Their prior precision
is the noise precision times Z'Z of the first P scans. As in `_likelihood`, that keeps the posterior
proper at a unit root.
"""

import numpy as np

from ..compute import combine, eliminate, entry, fetch_next, kernel, load, new_strip
from ..machine import over_strips
from ..options import GammaPrior
from ..packed import multiplicity, n_entries
from ..records import Array
from ..simd import LANES, get, put, read, splat, sqrt, write
from ._likelihood import Quadratic, lagged_cross, whitened_gram
from ._slabs import DataProducts
from ._statistics import DesignProducts, RunStatistics


class RunConditionals:
    """Holds one run's current draws in a Gibbs sampler, and draws them anew in place.

    Parameters
    ----------
    run
        The run's statistics, in memory and not `banded`.
    hyperprior
        The Gamma prior of the noise precision.
    ar
        [P, N]: the AR coefficients, which the caller draws.
    precision
        [N]: the noise precisions.

    Attributes
    ----------
    nuisance
        [nuisance regressors, N]: the nuisance effects, less their least-squares values.
    """

    def __init__(
        self, run: RunStatistics, hyperprior: GammaPrior, ar: Array, precision: Array
    ) -> None:
        self.run, self.ar, self.precision = run, ar, precision
        design = run.design
        self.nuisance = np.zeros((design.n_nuisance, run.n_voxels))
        self._shape = (run.degrees_of_freedom + design.n_nuisance) / 2 + hyperprior.shape
        self._rate = 1 / hyperprior.scale
        against_lag_zero = design.gram.T[[n_entries(lag) for lag in range(run.order + 1)]]
        repeats = multiplicity(design.n_nuisance + len(design.columns))
        self._fit_weights = np.ascontiguousarray(against_lag_zero * repeats)

    def draw_nuisance(self, effects: Array, out: Quadratic) -> None:
        """Draw `nuisance` given the task `effects`, [K, N].

        The caller must first fill `nuisance` with standard normal numbers. This run's likelihood of
        the task effects, given the new draw, is then added to `out`, without its constant.
        """
        run = self.run
        state = (effects, self.nuisance, self.ar, self.precision[None])
        arguments = (run.design, run.data, *state, out.precision, out.linear)
        over_strips(_draw_nuisance, run.n_voxels, *arguments)

    def draw_precision(self, effects: Array, out: Quadratic, rng: np.random.Generator) -> None:
        """Draw the noise `precision` given the task `effects`, [K, N].

        The likelihood of the AR coefficients then overwrites `out`, without its constant.
        """
        run = self.run
        rng.standard_gamma(self._shape, out=self.precision)
        state = (effects, self.nuisance, self.ar, self.precision[None])
        arguments = (run.design, run.data, self._fit_weights, self._rate, *state)
        over_strips(_draw_precision, run.n_voxels, *arguments, out.precision, out.linear)

    def recentred_nuisance(self, effects: Array) -> Array:
        """Return `nuisance`, shifted as if its prior were centred on a fit to the first P scans.

        Its real prior is centred on least squares over all scans, so a prediction from `nuisance`
        itself would use the data that it predicts. `effects`, [K, N], are the task effects.
        """
        run, size = self.run, len(self.nuisance)
        if not (run.order and size):
            return self.nuisance
        lead = run.design.edge_rows[: run.order]
        residuals = run.data.edges[: run.order] - lead[:, size:] @ effects[run.design.columns]
        shift = lead[:, :size].T @ residuals
        over_strips(_solve_nuisance, run.n_voxels, run.design, run.data, self.ar, shift)
        return np.asarray(self.nuisance + shift)


@kernel
def _filter_products(ar: Array, first: int, weights: Array) -> None:
    """Write f f', packed, into `weights`, [pairs, LANES], for the voxels from `first`.

    f = (1, -a) is the whitening filter of the coefficients a in `ar`, [P, N].
    """
    put(weights, 0, splat(1.0))
    for i in range(len(ar)):
        coefficient, row = read(ar, i, first), entry(i + 1, 0)
        put(weights, row, 0.0 - coefficient)
        for j in range(i + 1):
            put(weights, row + j + 1, coefficient * read(ar, j, first))


@kernel
def _back_substitute(system: Array, first: int, solution: Array, out: Array) -> None:
    """Solve the linear systems of the LANES voxels from `first`, by back-substitution.

    `system` is a strip after `eliminate`, of matrices whose last row is the right-hand side. The
    result is written into `solution`, [size, LANES], and into those voxels of `out`, [size, N].
    """
    size = len(out)
    for j in range(size - 1, -1, -1):
        value = get(system, entry(size, 0) + j)
        for i in range(j + 1, size):
            value -= get(system, entry(i, 0) + j) * get(solution, i)
        put(solution, j, value)
        write(out, j, first, value)


@kernel
def _draw_nuisance(
    start: int,
    stop: int,
    design: DesignProducts,
    data: DataProducts,
    effects: Array,
    nuisance: Array,
    ar: Array,
    precision: Array,
    out_precision: Array,
    out_linear: Array,
) -> None:
    """Do the work of `RunConditionals.draw_nuisance` for a range of voxels.

    It turns the normal numbers in `nuisance`, [nuisance regressors, N], into the draw, and adds to
    `out_precision`, [entries, N], and `out_linear`, [K, N]. It only reads `effects`, [K, N], `ar`,
    [P, N], and `precision`, [1, N].
    """
    size, columns = design.n_nuisance, design.columns
    cross, last = entry(size + len(columns), 0), entry(size, 0)
    gram, weights = new_strip(cross + size + len(columns) + 1), new_strip(len(design.lags))
    system, scratch = new_strip(last + size + 1), new_strip(max(size, 2 * len(ar)))
    lagged = new_strip(len(design.from_edges))
    for first in range(start, stop, LANES):
        _filter_products(ar, first, weights)
        whitened_gram(design, data, weights, first, gram, lagged, scratch)
        for source in (data.cross, data.edges, out_precision):
            fetch_next(source, first)
        for row in range(last):
            put(system, row, get(gram, row) + design.lead_gram[row])
        for j in range(size):
            target = get(gram, cross + j)
            for k in range(len(columns)):
                target -= get(gram, entry(size + k, 0) + j) * read(effects, columns[k], first)
            put(system, last + j, target)
        put(system, last + size, splat(0.0))
        eliminate(system, size + 1, size, scratch)
        noise_precision = read(precision, 0, first)
        for j in range(size):
            scaled_sd = sqrt(get(system, entry(j, j)) / noise_precision)
            put(system, last + j, get(system, last + j) + scaled_sd * read(nuisance, j, first))
        _back_substitute(system, first, scratch, nuisance)

        for k in range(len(columns)):
            target, row = get(gram, cross + size + k), entry(size + k, 0)
            for j in range(size):
                target -= get(gram, row + j) * get(scratch, j)
            write(
                out_linear,
                columns[k],
                first,
                read(out_linear, columns[k], first) + noise_precision * target,
            )
            for j in range(k + 1):
                place, term = (
                    entry(columns[k], columns[j]),
                    noise_precision * get(gram, row + size + j),
                )
                write(out_precision, place, first, read(out_precision, place, first) + term)


@kernel
def _solve_nuisance(
    start: int, stop: int, design: DesignProducts, data: DataProducts, ar: Array, targets: Array
) -> None:
    """Multiply `targets`, [nuisance regressors, N], by the inverse of each voxel's C, in place.

    C is Z'Z whitened by `ar`, [P, N], plus the unwhitened Z'Z of the first P scans.
    """
    size, last = design.n_nuisance, len(design.lead_gram)
    gram = new_strip(entry(size + len(design.columns) + 1, 0))
    weights, scratch = new_strip(len(design.lags)), new_strip(max(size, 2 * len(ar)))
    lagged = new_strip(len(design.from_edges))
    for first in range(start, stop, LANES):
        _filter_products(ar, first, weights)
        whitened_gram(design, data, weights, first, gram, lagged, scratch)
        for row in range(last):
            put(gram, row, get(gram, row) + design.lead_gram[row])
        for j in range(size):
            put(gram, last + j, read(targets, j, first))
        eliminate(gram, size + 1, size, scratch)
        _back_substitute(gram, first, scratch, targets)


@kernel
def _lagged_residual_products(
    data: DataProducts,
    first: int,
    lagged: Array,
    coefficients: Array,
    edge_fit: Array,
    fits: Array,
    out: Array,
) -> None:
    """Write the residuals' sums e(t - i) e(t - j) over the scored scans into `out`, [pairs, LANES].

    For the voxels from `first`, `coefficients`, [J, LANES], are the effects of U, `lagged` is from
    `lagged_cross`, and `fits`, [P + 1, LANES], has the fitted series' products of each lag with lag
    0. `edge_fit`, [2 P, LANES], comes as the fit at the edge scans, and is left as the residuals
    there.
    """
    order, size = len(fits) - 1, len(coefficients)
    for lag in range(order + 1):
        cross, half = splat(0.0), 0.5 if lag else 1.0
        for j in range(size):
            cross += get(coefficients, j) * get(lagged, lag * size + j)
        for t in range(lag, order):
            cross -= get(edge_fit, t - lag) * read(data.edges, t, first)
            if lag:
                cross -= get(edge_fit, t) * read(data.edges, t - lag, first)
        squares = read(data.squares, entry(lag, 0), first)
        put(out, entry(lag, 0), half * (squares - 2.0 * cross + get(fits, lag)))
    for t in range(2 * order):
        put(edge_fit, t, read(data.edges, t, first) - get(edge_fit, t))
    # Delaying both series by one scan adds a term at the start, and drops one at the end.
    for i in range(order):
        for j in range(i + 1):
            gained = get(edge_fit, order - 1 - i) * get(edge_fit, order - 1 - j)
            lost = get(edge_fit, 2 * order - 1 - i) * get(edge_fit, 2 * order - 1 - j)
            put(out, entry(i + 1, j + 1), get(out, entry(i, j)) + gained - lost)


@kernel
def _draw_precision(
    start: int,
    stop: int,
    design: DesignProducts,
    data: DataProducts,
    fit_weights: Array,
    rate: float,
    effects: Array,
    nuisance: Array,
    ar: Array,
    precision: Array,
    out_precision: Array,
    out_linear: Array,
) -> None:
    """Do the work of `RunConditionals.draw_precision` for a range of voxels.

    It turns the Gamma numbers of unit scale in `precision`, [1, N], into the draw, and overwrites
    `out_precision`, [P (P + 1) / 2, N], and `out_linear`, [P, N]. `rate` is the hyperprior's.
    `fit_weights`, [P + 1, entries of J x J], turns the effects' packed outer product into the
    fitted series' products of each lag with lag 0.
    """
    order, size, n_pairs = len(ar), design.edge_rows.shape[1], len(design.lags)
    coefficients, outer = new_strip(size), new_strip(entry(size, 0))
    edge_fit, fits = new_strip(2 * order), new_strip(order + 1)
    products, weights = new_strip(n_pairs), new_strip(n_pairs)
    lagged = new_strip(len(design.from_edges))
    for first in range(start, stop, LANES):
        load(nuisance, first, coefficients)
        for k in range(len(design.columns)):
            put(coefficients, len(nuisance) + k, read(effects, design.columns[k], first))
        for i in range(size):
            for j in range(i + 1):
                put(outer, entry(i, 0) + j, get(coefficients, i) * get(coefficients, j))
        for source in (data.cross, data.squares, out_precision):
            fetch_next(source, first)
        combine(fit_weights, outer, len(outer), fits)
        lagged_cross(design, data, first, lagged, edge_fit)
        combine(design.edge_rows, coefficients, size, edge_fit)
        _lagged_residual_products(data, first, lagged, coefficients, edge_fit, fits, products)

        _filter_products(ar, first, weights)
        half_squares = splat(0.0)
        for i in range(max(order + 1, len(nuisance))):
            for j in range(i + 1):
                place, share = entry(i, 0) + j, 0.5 if i == j else 1.0
                if i <= order:
                    half_squares += share * get(weights, place) * get(products, place)
                if i < len(nuisance):
                    half_squares += share * design.lead_gram[place] * get(outer, place)
        drawn = read(precision, 0, first) / (half_squares + rate)
        write(precision, 0, first, drawn)
        for i in range(order):
            row = entry(i + 1, 0)
            write(out_linear, i, first, drawn * get(products, row))
            for j in range(i + 1):
                write(out_precision, entry(i, 0) + j, first, drawn * get(products, row + j + 1))
