"""Contrasts from expressions or from Nipype's tuples, checked against a design."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, each, listing, quoted
from ..design import independent_columns, null_space
from ..records import Array, Design
from ._expression import parse_expression, unknown_name

Specification = str | Sequence[Any]


@dataclass(frozen=True, eq=False)
class Contrast:
    name: str
    weights: Array
    """Independent rows, [rows, K]."""
    multivariate: bool
    """Asks whether any row differs from zero, not whether one effect exceeds a threshold."""


def resolve_contrasts(
    specifications: Sequence[Specification],
    design: Design,
    first_scans: tuple[int, ...] | None = None,
) -> list[Contrast]:
    """Each is ``'NAME=expression'``, or a T or F tuple as for Nipype's EstimateContrast."""
    identity = np.eye(len(design.regressors))
    terms = dict(design.aliases) | dict(zip(design.regressors, identity, strict=True))
    null = null_space(design, first_scans)
    contrasts: list[Contrast] = []

    def add(specification: Specification) -> None:
        try:
            contrast = _resolve(specification, terms, len(design.runs))
            _check_estimable(contrast.weights, null, design.regressors)
            if any(contrast.name.casefold() == other.name.casefold() for other in contrasts):
                raise InputError("another contrast has this name. Rename one.")
        except InputError as error:
            raise InputError(
                f"Contrast {quoted(str(specification))}, for {design.runs[0].source}: {error}"
            ) from None
        contrasts.append(contrast)

    each(add, specifications)
    return contrasts


def _resolve(specification: Specification, terms: Mapping[str, Array], n_runs: int) -> Contrast:
    if isinstance(specification, str):
        name, equals, expression = specification.partition("=")
        rows = parse_expression(expression if equals else name, terms)
        multivariate = len(rows) > 1
    else:
        multivariate = len(specification) == 3 and specification[1] == "F"
        parts = specification[2] if multivariate else [specification]
        rows = np.array([_tuple_weights(part, terms, n_runs) for part in parts])
        name = str(specification[0])
    if not name.strip():
        raise InputError("it has no name. Write it as NAME=a - b.")
    if not np.isfinite(rows).all():
        raise InputError("a weight is not finite. Look for a division by zero.")
    if not rows.any():
        raise InputError("all of its weights are zero. Correct it.")
    scaled = rows / np.abs(rows).max()
    return Contrast(name.strip(), rows[independent_columns(scaled.T)], multivariate)


def _tuple_weights(part: Any, terms: Mapping[str, Array], n_runs: int) -> Array:
    try:
        _, kind, names, weights, *run_weights = part
        pairs = [
            (_composed(name), float(weight)) for name, weight in zip(names, weights, strict=True)
        ]
        by_run = [float(weight) for weight in run_weights[0]] if run_weights else [1.0] * n_runs
    except (TypeError, ValueError):
        kind = None
    if kind != "T" or not pairs:
        raise InputError(
            "it is malformed. Give (name, 'T', conditions, weights) with one weight per "
            "condition, or (name, 'F', [such tuples])."
        )
    if len(by_run) != n_runs or len(set(by_run)) > 1 or by_run[0] <= 0:
        raise InputError(
            "the runs share their effects, so they cannot be weighted apart. Leave out the run "
            "weights, or give a condition another name in each run."
        )
    for name, _ in pairs:
        if name not in terms:
            raise unknown_name(name, terms)
    return np.asarray(np.sum([weight * terms[name] for name, weight in pairs], axis=0))


def _composed(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip()


def _check_estimable(weights: Array, null: Array, regressors: tuple[str, ...]) -> None:
    unit_rows = weights / np.abs(weights).max(axis=1, keepdims=True)
    involved = np.abs(unit_rows @ null.T @ null).max(axis=0) > 1e-5
    if involved.any():
        names = listing(name for name, used in zip(regressors, involved, strict=True) if used)
        raise InputError(
            f"the data cannot estimate it, because of collinearity in {names}, among themselves "
            "or with the nuisance regressors. Remove or merge regressors, or change the contrast."
        )
