"""Log-determinants of graph Laplacians: exact for small pieces, stochastic for a brain."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..simd import LANES
from ._chebyshev import ChebyshevSeries
from ._control_variates import ControlVariates
from ._laplacian import unit_diagonal

EXACT_LIMIT = 6000
"""A connected piece of up to so many voxels is factored exactly."""
_PROBES = LANES
_FIRST_STEPS = 16
_MAX_STEPS = 1024


@dataclass(frozen=True)
class LogDeterminant:
    """A log-determinant, with a standard error that is 0 if the value is exact."""

    value: float
    standard_error: float = 0.0


def log_determinant(
    matrix: sparse.csr_array,
    *,
    singular: bool,
    rng: np.random.Generator,
    exact_limit: int = EXACT_LIMIT,
) -> LogDeterminant:
    """Sum the logs of the non-zero eigenvalues of a diagonally dominant `matrix`, [N, N].

    `singular` says that each connected piece has the constants as its null space. That is handled
    by the matrix-tree theorem, never by a threshold on eigenvalues. Pieces of more than
    `exact_limit` voxels are estimated from random probes, which `rng` draws.
    """
    _, piece = connected_components(matrix, directed=False)
    sizes = np.bincount(piece)
    small = sizes[piece] <= exact_limit
    value = variance = 0.0
    if singular:
        value += np.log(sizes).sum()
        small[np.unique(piece, return_index=True)[1]] = False
    if small.any():
        factor = splu(
            matrix[small][:, small].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        value += np.log(np.abs(factor.U.diagonal())).sum()
    for label in np.flatnonzero(sizes > exact_limit):
        inside = piece == label
        estimate = _stochastic_log_determinant(
            matrix if inside.all() else matrix[inside][:, inside], singular, rng
        )
        value += estimate.value
        variance += estimate.standard_error**2
    return LogDeterminant(float(value), float(np.sqrt(variance)))


def normalisation_shift(laplacian: sparse.csr_array) -> float:
    """Return how a Laplacian's log pseudo-determinant changes when its diagonal is scaled to 1."""
    _, piece = connected_components(laplacian, directed=False)
    degrees = laplacian.diagonal()
    mean_degrees = np.bincount(piece, degrees) / np.bincount(piece)
    return float(np.log(mean_degrees[mean_degrees > 0]).sum() - np.log(degrees[degrees > 0]).sum())


def _stochastic_log_determinant(
    matrix: sparse.csr_array, singular: bool, rng: np.random.Generator
) -> LogDeterminant:
    """Estimate the log-determinant of one connected piece; if `singular`, less one row and column.

    Scaled to a unit diagonal the matrix is I - A, and log(1 - x) = -log 2 - 2 sum T_k(x) / k.
    Random signs z estimate the trace of each Chebyshev polynomial T_k(A).
    """
    size = matrix.shape[0]
    diagonal = matrix.diagonal()
    exact_part = np.log(diagonal).sum() - (np.log(diagonal.sum()) if singular else 0)
    walk = -unit_diagonal(matrix).astype(np.float32)
    walk.setdiag(0)
    walk.eliminate_zeros()
    probes = rng.integers(0, 2, (size, _PROBES), dtype=np.int8).astype(np.float32) * 2 - 1
    if singular:
        null = np.sqrt(diagonal / diagonal.sum()).astype(np.float32)
        probes -= np.outer(null, null @ probes)
    series = ChebyshevSeries(walk, probes)

    # The first two moments have known means, so regressing on them removes most of the variance.
    squares = np.square(walk.data, dtype=float).sum()
    known = np.array([0, 2 * squares - size]) - singular
    controls = ControlVariates(series.moments_up_to(1)[1:3] - known[:, None])
    steps = _FIRST_STEPS
    while True:
        moments = series.moments_up_to(steps)
        terms = -2 * moments[1:] / np.arange(1, len(moments))[:, None]
        samples = terms.sum(axis=0) - np.log(2) * moments[0]
        error = controls.standard_error(samples)
        truncation = abs(controls.mean(terms[steps:].sum(axis=0)))
        if truncation < error / 2 or steps >= _MAX_STEPS:
            return LogDeterminant(exact_part + controls.mean(samples), np.hypot(error, truncation))
        steps *= 2
