"""Lagged cross-products of one run. After them, no step depends on the number of scans.

Write U = [Z, X] for the nuisance and task regressors, and U_i, y_i for the scored scans
delayed by i. The likelihood needs the sums U_i'U_j + U_j'U_i, U_i'y_j + U_j'y_i and
y_i'y_j + y_j'y_i for each pair of lags i > j, and the plain products for i = j.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._compute.packed import multiplicity, n_entries, pack
from .._compute.threads import over_voxels
from .._records.arrays import Array

_CHUNK = 256


class DesignProducts(NamedTuple):
    """The part that all voxels share. J counts the columns of U."""

    n_nuisance: int
    columns: Array
    """Which of the model's task regressors this run has."""
    gram: Array
    """[packed J x J, pairs]."""
    lead_gram: Array
    """Z'Z over the first P scans, packed."""
    lags: Array
    """i - j for each pair."""
    edge_rows: Array
    """U at its first and last P scans, [2 P, J]."""
    edge_terms: Array
    """Rows (pair, edge row of U, edge row of y), by U's: what zero-padded sums count too much."""


class DataProducts(NamedTuple):
    cross: Array
    """U'y summed over zero-padded series, for each lag i - j: [(P + 1) J, N].

    With `edges` this holds the same as the products of all pairs, in less memory.
    """
    edges: Array
    """y at its first and last P scans, [2 P, N]."""
    squares: Array
    """[pairs, N]."""


@dataclass(frozen=True, eq=False)
class RunStatistics:
    design: DesignProducts
    data: DataProducts
    order: int
    degrees_of_freedom: int
    """Scored scans less nuisance regressors."""
    task_gram: Array
    """X'X for the run's own columns, with the nuisance regressors projected out."""

    @property
    def n_voxels(self) -> int:
        return int(self.data.squares.shape[1])

    def select(self, voxels: Array) -> "RunStatistics":
        return replace(self, data=DataProducts(*(part.take(voxels, axis=1) for part in self.data)))


def run_statistics(series: Array, task: Array, nuisance: Array, order: int) -> RunStatistics:
    """Reduce `series` [T, N]; the first `order` scans serve only as lags.

    `nuisance` must be orthonormal, which fixes the height of its flat prior.
    """
    n_scans, n_voxels = series.shape
    columns = np.flatnonzero(task.any(axis=0))
    # Under a flat prior this projection changes nothing but the size of the numbers.
    task = task[:, columns] - nuisance @ (nuisance.T @ task[:, columns])
    regressors = np.hstack([nuisance, task])
    padded = np.pad(regressors, ((order, order), (0, 0)))
    shifted = [regressors] + [
        padded[order + lag :][:n_scans] + padded[order - lag :][:n_scans]
        for lag in range(1, order + 1)
    ]
    filters = np.ascontiguousarray(np.hstack(shifted).T)
    edge_scans = np.r_[:order, n_scans - order : n_scans]
    design = _design_products(regressors, nuisance.shape[1], columns, order, edge_scans)
    data = DataProducts(
        cross=np.empty((len(filters), n_voxels)),
        edges=np.empty((2 * order, n_voxels)),
        squares=np.empty((n_entries(order + 1), n_voxels)),
    )

    def reduce(start: int, stop: int) -> None:
        for first in range(start, stop, _CHUNK):
            voxels = slice(first, min(first + _CHUNK, stop))
            chunk = series[:, voxels].astype(float)
            chunk -= nuisance @ (nuisance.T @ chunk)
            data.cross[:, voxels] = filters @ chunk
            data.edges[:, voxels] = chunk[edge_scans]
            for lag in range(order + 1):
                products = np.einsum("tn,tn->n", chunk[lag:], chunk[: n_scans - lag])
                data.squares[design.lags == lag, voxels] = products

    over_voxels(reduce, n_voxels)
    data.squares[:] *= multiplicity(order + 1)[:, None]
    for pair, first, second in design.edge_terms:
        data.squares[pair] -= data.edges[first] * data.edges[second]
    return RunStatistics(design, data, order, n_scans - order - nuisance.shape[1], task.T @ task)


def least_squares(runs: list[RunStatistics], n_regressors: int) -> Array:
    """Ordinary least-squares task effects over all runs, [K, N]."""
    gram = np.zeros((n_regressors, n_regressors))
    cross = np.zeros((n_regressors, runs[0].n_voxels))
    for run in runs:
        columns = run.design.columns
        gram[np.ix_(columns, columns)] += run.task_gram
        cross[columns] += run.data.cross[run.design.n_nuisance :][: len(columns)]
    norms = np.sqrt(np.diag(gram))
    norms[norms <= 1e-10 * norms.max(initial=0)] = np.inf
    scale = np.outer(1 / norms, 1 / norms)
    return np.asarray((np.linalg.pinv(gram * scale, rcond=1e-12, hermitian=True) * scale) @ cross)


def _design_products(
    regressors: Array, n_nuisance: int, columns: Array, order: int, edge_scans: Array
) -> DesignProducts:
    n_scans = len(regressors)
    delayed = [regressors[order - lag : n_scans - lag] for lag in range(order + 1)]
    later, earlier = np.tril_indices(order + 1)
    grams, edge_terms = [], []
    for pair, (i, j) in enumerate(zip(later, earlier, strict=True)):
        product = delayed[i].T @ delayed[j]
        grams.append(pack(product if i == j else product + product.T))
        for a, b in {(i, j), (j, i)}:
            edge_terms += [(pair, t - a, t - b) for t in range(i, order)]
            edge_terms += [(pair, 2 * order + t - a, 2 * order + t - b) for t in range(j)]
    edge_terms.sort(key=lambda term: term[1:])
    lead = regressors[:order, :n_nuisance]
    return DesignProducts(
        n_nuisance=n_nuisance,
        columns=columns,
        gram=np.ascontiguousarray(np.array(grams).T),
        lead_gram=pack(lead.T @ lead),
        lags=later - earlier,
        edge_rows=np.ascontiguousarray(regressors[edge_scans]),
        edge_terms=np.array(edge_terms, dtype=np.int64).reshape(-1, 3),
    )
