"""What a design can and cannot estimate."""

import numpy as np

from .._errors import InputError
from ..limits import MAGNITUDES
from ..records import Array, Design, RunDesign
from ._banded_drift import with_banded_drift

RANK_TOLERANCE = 1e-6
"""A column is dependent if the others leave no more than this share of its length.

Tables are often written with six or seven digits.
"""
_MIN_DEGREES_OF_FREEDOM = 2
_LEAST_SCORED_LENGTH = 1e-7
"""The least length in the scored scans of a nuisance direction whose whole length is 1.

The likelihood squares it, and then nears the rounding error.
"""


def check_magnitude(source: str, name: str, values: Array) -> None:
    """Refuse `values` whose largest size is outside the limits, unless all are zero."""
    largest = np.abs(values).max(initial=0)
    if largest and not MAGNITUDES[0] <= largest <= MAGNITUDES[1]:
        raise InputError(
            f"{source}: the values of {name!r} reach {largest:g}, outside the limits of "
            f"{MAGNITUDES[0]:g} to {MAGNITUDES[1]:g}. Rescale or correct them."
        )


def independent_columns(matrix: Array) -> list[int]:
    """Return the indices of the columns that are not combinations of those before them."""
    return np.flatnonzero(orthogonalize(matrix).any(axis=0)).tolist()


def orthogonalize(matrix: Array) -> Array:
    """Return `matrix` with each column made orthogonal to those before it, by Gram-Schmidt.

    The columns are not normalised, and a dependent one becomes zero.
    """
    result = np.zeros(matrix.shape)
    units, rank = np.empty(matrix.T.shape), 0
    for index, column in enumerate(np.ascontiguousarray(matrix.T)):
        basis = units[:rank]
        rest = column - basis @ column @ basis
        rest -= basis @ rest @ basis  # a second pass restores what rounding lost
        length = np.linalg.norm(rest)
        if length > RANK_TOLERANCE * np.linalg.norm(column):
            result[:, index] = rest
            units[rank], rank = rest / length, rank + 1
    return result


def scored_scans(design: Design, n_lags: int, ar_order: int) -> tuple[int, ...]:
    """Return the index of each run's first scan that the likelihood scores.

    At least `n_lags` scans before it serve only as lags. It raises an InputError if the design
    leaves too little to estimate AR noise of `ar_order`.
    """
    first_scans = tuple(first_scored_scan(run, n_lags) for run in design.runs)
    _check_enough_scans(design, first_scans, ar_order)
    for run, first in zip(design.runs, first_scans, strict=True):
        _check_lags_are_estimable(run, first, ar_order)
    return first_scans


def first_scored_scan(run: RunDesign, n_lags: int) -> int:
    """Return the index of a run's first scored scan, which is `n_lags` or later.

    It is moved on while a combination of nuisance regressors is nonzero in the `n_lags` scans
    before it and zero from it on, as for non-steady-state volumes. Such a combination would reach
    the likelihood only through the AR coefficients, and cannot be estimated if they are zero.
    """
    first = n_lags
    while first < run.n_scans and _rank(run.nuisance[first - n_lags :]) > _rank(
        run.nuisance[first:]
    ):
        first += 1
    return first


def _check_enough_scans(design: Design, first_scans: tuple[int, ...], ar_order: int) -> None:
    """Refuse a design that leaves too few degrees of freedom, in any run or over all of them."""
    spare = 0
    for run, first in zip(design.runs, first_scans, strict=True):
        n_nuisance = _rank(run.nuisance)
        left = run.n_scans - first - _rank(run.nuisance[first:]) - ar_order
        spare += left
        if left < _MIN_DEGREES_OF_FREEDOM:
            raise InputError(
                f"{run.source}: {run.n_scans} scans are too few for {n_nuisance} nuisance "
                f"regressors and AR({ar_order}) noise, scored after scan {first}. Choose fewer "
                "confounds (--confound-columns) or a lower --ar-order."
            )
    if spare - len(design.regressors) < _MIN_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{design.runs[0].source}: after the nuisance regressors and AR({ar_order}) noise, "
            f"{spare} scans are left, too few for {len(design.regressors)} task regressors. "
            "Use a smaller basis set, fewer confounds or a lower --ar-order."
        )


def _check_lags_are_estimable(run: RunDesign, first: int, ar_order: int) -> None:
    """Refuse a run in which a combination of nuisance regressors is all but confined to the lags.

    Very many cosines can make any shape in the scans that serve as lags, and none after.
    """
    used = run.nuisance[first - ar_order :]
    whole, scored = (np.linalg.norm(part, axis=0) for part in (used, used[ar_order:]))
    used = used[:, scored > 1e-5 * whole]  # a spike among the lags does no harm
    if not (ar_order and used.size):
        return
    basis = np.linalg.qr(used[:, independent_columns(used[ar_order:])])[0]
    leading = np.linalg.svd(basis[:ar_order], full_matrices=False)[2]
    if np.linalg.svd(basis[ar_order:] @ leading.T, compute_uv=False)[-1] < _LEAST_SCORED_LENGTH:
        raise InputError(
            f"{run.source}: its {run.nuisance.shape[1]} nuisance regressors remove so much of the "
            f"spectrum that AR({ar_order}) noise cannot be estimated. Give a longer --high-pass "
            "or a lower --ar-order."
        )


def nuisance_basis(run: RunDesign, first_scan: int, n_lags: int = 0) -> Array:
    """Return an orthonormal basis, [scans, any], for a run's nuisance regressors.

    It covers the scans from `first_scan` and the `n_lags` before them. Regressors that are
    dependent from `first_scan` on are left out.
    """
    kept = independent_columns(run.nuisance[first_scan:])
    return np.linalg.qr(with_banded_drift(run.nuisance[:, kept])[first_scan - n_lags :])[0]


def cleaned_task(design: Design, first_scans: tuple[int, ...]) -> Array:
    """Return the task regressors less what the nuisance regressors explain, [scored scans, K].

    The runs are stacked, each from its entry of `first_scans`.
    """
    parts = []
    for run, first in zip(design.runs, first_scans, strict=True):
        task, basis = run.task[first:], nuisance_basis(run, first)
        parts.append(task - basis @ (basis.T @ task))
    return np.vstack(parts)


def null_space(design: Design, first_scans: tuple[int, ...] | None = None) -> Array:
    """Return orthonormal rows, [any, K], that span the task effects which cannot be estimated.

    Those combinations leave no trace in the scans from each run's entry of `first_scans`, or by
    default in any scan.
    """
    first_scans = first_scans or (0,) * len(design.runs)
    raw = [run.task[first:] for run, first in zip(design.runs, first_scans, strict=True)]
    lengths = np.linalg.norm(np.vstack(raw), axis=0)
    lengths[lengths == 0] = 1
    scaled = cleaned_task(design, first_scans) / lengths
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    return np.linalg.qr(vectors[:, values < RANK_TOLERANCE**2] / lengths[:, None])[0].T


def _rank(matrix: Array) -> int:
    """Count the independent columns of `matrix`."""
    return len(independent_columns(matrix))
