"""Contrasts from expressions or from Nipype's tuples, checked against a design."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from .._errors import InputError, each, listing, quoted
from ..design import independent_columns, null_space
from ..records import Array, Design
from ._expression import has_list, parse_expression, spell_weights
from ._tokens import unknown_name

Specification = str | Sequence[Any]


@dataclass(frozen=True, eq=False)
class Contrast:
    name: str
    weights: Array
    """Independent rows, [rows, K]."""
    multivariate: bool
    """Asks whether any row differs from zero, not whether one effect exceeds a threshold."""
    spelling: str | None = None
    """With the names of the columns, if its weights came as a list."""


def resolve_contrasts(
    specifications: Sequence[Specification],
    design: Design,
    first_scans: tuple[int, ...] | None = None,
) -> list[Contrast]:
    """Each is ``'NAME=expression'``, or a T or F tuple as for Nipype's EstimateContrast."""
    null, source = null_space(design, first_scans), design.runs[0].source
    try:
        return contrasts_over(
            specifications, design.regressors, source, null, design.aliases, len(design.runs)
        )
    except InputError as error:
        if not design.naming_advice:
            raise
        raise InputError(f"{error} {design.naming_advice}") from None


def contrasts_over(
    specifications: Sequence[Specification],
    columns: Sequence[str],
    source: str,
    null: Array | None = None,
    aliases: Mapping[str, Array] | None = None,
    n_runs: int = 1,
) -> list[Contrast]:
    """As `resolve_contrasts`, for any named columns. Messages call their design `source`.

    `null` has orthonormal rows: the combinations of columns that the data cannot estimate.
    """
    others = {name: own for name, own in (aliases or {}).items() if name not in columns}
    to_columns = np.vstack([np.eye(len(columns)), *others.values()])
    contrasts: list[Contrast] = []

    def add(specification: Specification) -> None:
        with _blaming(specification, source):
            rows = _weights(specification, columns, list(others), n_runs)
            contrast = _contrast(specification, rows, to_columns)
            if null is not None and (tangled := _tangled(contrast.weights, null, columns)):
                raise InputError(
                    f"the data cannot estimate it, {tangled}. Remove or merge regressors, or "
                    "change the contrast."
                )
            if any(contrast.name.casefold() == other.name.casefold() for other in contrasts):
                raise InputError("another contrast has this name. Rename one.")
        if isinstance(specification, str) and has_list(
            _expression(specification), [*columns, *others]
        ):
            contrast = replace(contrast, spelling=spell_weights(contrast.weights, columns))
        contrasts.append(contrast)

    each(add, specifications)
    return contrasts


def contrast_name(specification: Specification) -> str:
    if isinstance(specification, str):
        return specification.partition("=")[0].strip()
    return str(specification[0]).strip() if len(specification) else ""


def names_in(design: Design) -> list[str]:
    """All that a contrast may use."""
    return list(dict.fromkeys([*design.regressors, *design.aliases]))


def why_inestimable(
    specification: Specification, design: Design, elsewhere: Iterable[str]
) -> str | None:
    """What one subject lacks for a contrast, in a study whose other subjects have `elsewhere`.

    It raises if the contrast is unclear among all these names, or goes by the order of columns.
    """
    own, n_columns = names_in(design), len(design.regressors)
    absent = [name for name in dict.fromkeys(elsewhere) if name not in own]
    with _blaming(specification, design.runs[0].source):
        others = [*own[n_columns:], *absent]
        rows = _weights(specification, design.regressors, others, len(design.runs), False)
        if lacking := list(compress(absent, np.abs(rows[:, len(own) :]).sum(axis=0))):
            return f"this subject's design has no {listing(lacking)}"
        aliases = (design.aliases[name] for name in own[n_columns:])
        to_columns = np.vstack([np.eye(n_columns), *aliases])
        contrast = _contrast(specification, rows[:, : len(own)], to_columns)
    tangled = _tangled(contrast.weights, null_space(design), design.regressors)
    return f"this subject's data cannot estimate it, {tangled}" if tangled else None


@contextmanager
def _blaming(specification: Specification, source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Contrast {quoted(str(specification))}, for {source}: {error}") from None


def _expression(specification: str) -> str:
    return specification.split("=", 1)[-1]


def _is_f_tuple(specification: Specification) -> bool:
    return (
        not isinstance(specification, str) and len(specification) == 3 and specification[1] == "F"
    )


def _weights(
    specification: Specification,
    columns: Sequence[str],
    others: Sequence[str],
    n_runs: int,
    allows_lists: bool = True,
) -> Array:
    if isinstance(specification, str):
        return parse_expression(_expression(specification), columns, others, allows_lists)
    parts = specification[2] if _is_f_tuple(specification) else [specification]
    names = [*columns, *others]
    return np.array([_tuple_weights(part, names, n_runs) for part in parts]).reshape(-1, len(names))


def _contrast(specification: Specification, by_name: Array, to_columns: Array) -> Contrast:
    if not (name := contrast_name(specification)):
        raise InputError("it has no name. Write it as NAME=a - b.")
    if not np.isfinite(by_name).all():
        raise InputError("a weight is not finite. Look for a division by zero.")
    if not (rows := by_name @ to_columns).any():
        raise InputError("all of its weights are zero. Correct it.")
    independent = independent_columns((rows / np.abs(rows).max()).T)
    return Contrast(name, rows[independent], len(rows) > 1 or _is_f_tuple(specification))


def _tuple_weights(part: Any, known: list[str], n_runs: int) -> Array:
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
    row = [0.0] * len(known)
    for name, weight in pairs:
        if name not in known:
            raise unknown_name(name, known)
        row[known.index(name)] += weight
    return np.array(row)


def _composed(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip()


def _tangled(weights: Array, null: Array, columns: Sequence[str]) -> str | None:
    unit_rows = weights / np.abs(weights).max(axis=1, keepdims=True)
    involved = np.abs(unit_rows @ null.T @ null).max(axis=0) > 1e-5
    if not involved.any():
        return None
    return (
        f"because of collinearity in {listing(compress(columns, involved))}, among themselves "
        "or with the nuisance regressors"
    )
