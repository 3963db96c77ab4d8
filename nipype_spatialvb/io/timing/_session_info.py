"""Reading Nipype's ``session_info`` (a dict per run) and ``subject_info`` (a Bunch per run)."""

from collections import Counter
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from ..._errors import InputError, each, listing
from ...limits import MAX_REGRESSORS, check_limit
from ...records import Array, Columns, Condition, Events, Modulator
from ..tables import checked_name

_BUNCH_FIELDS = {
    "onsets": "onset",
    "durations": "duration",
    "amplitudes": "amplitudes",
    "tmod": "tmod",
    "pmod": "pmod",
}
_BUNCH_RUN_FIELDS = ("conditions", "regressors", "regressor_names")


def read_session(session: Any, source: str, unit: float = 1.0) -> tuple[Events, Columns]:
    """Return one run's events, and its regressors as confounds, from a dict or a Bunch.

    `source` names it in messages, and `unit` is its unit of time in seconds. Conditions without
    onsets are dropped.
    """
    try:
        given = session if isinstance(session, Mapping) else vars(session)
        if is_bunch := not isinstance(session, Mapping) or "conditions" in given:
            session = _from_bunch(given, source)
        entries = _as_list(session.get("cond"))
        check_limit(source, len(entries), "conditions", MAX_REGRESSORS, "Merge some")
        conditions = each(lambda entry: _condition(entry, source, unit), entries)
        regressors = [_regressor(entry, source) for entry in _as_list(session.get("regress"))]
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source}: an entry is missing or malformed ({error}). Give what SpecifyModel takes "
            "or returns: each condition with its name, onsets and durations."
        ) from None
    for names in ([entry.name for entry in conditions], [name for name, _ in regressors]):
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"{source}: the name {repeated[0]!r} is used twice. Rename one.")
    present = tuple(condition for condition in conditions if len(condition.onsets))
    unknown = [
        name for name in given if is_bunch and name not in (*_BUNCH_FIELDS, *_BUNCH_RUN_FIELDS)
    ]
    warnings = (f"{source}: the fields {listing(unknown)} are not read.",) if unknown else ()
    return Events(source, present, warnings=warnings), Columns(source, dict(regressors))


def _from_bunch(bunch: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Convert the fields of a ``subject_info`` Bunch to the layout of a ``session_info`` dict."""
    fields = {name: _as_list(bunch.get(name)) for name in _BUNCH_FIELDS}
    names = _as_list(bunch.get("conditions"))
    for name, values in fields.items():
        needed = name in ("onsets", "durations") or (values and name == "amplitudes")
        if len(values) > len(names) or (needed and len(values) < len(names)):
            raise InputError(
                f"{source}: {len(values)} lists of {name} for {len(names)} conditions. "
                "Give one for each."
            )
    series, labels = (_as_list(bunch.get(key)) for key in ("regressors", "regressor_names"))
    if labels and len(labels) != len(series):
        raise InputError(
            f"{source}: {len(labels)} regressor_names for {len(series)} regressors. "
            "Give one for each."
        )
    labels = labels or [f"UR{number + 1}" for number in range(len(series))]
    keys = ("name", *_BUNCH_FIELDS.values())
    entries = [dict(zip(keys, row, strict=True)) for row in zip_longest(names, *fields.values())]
    for entry in entries:
        if pmod := entry["pmod"]:
            triples = zip(pmod.name, pmod.param, pmod.poly, strict=False)
            entry["pmod"] = [{"name": n, "param": v, "poly": p} for n, v, p in triples]
            if not len(pmod.name) == len(pmod.param) == len(pmod.poly):
                raise IndexError("a pmod needs one name, param and poly per modulator")
    regressors = [
        {"name": name, "val": values} for name, values in zip(labels, series, strict=True)
    ]
    return {"cond": entries, "regress": regressors}


def _condition(entry: Mapping[str, Any], source: str, unit: float) -> Condition:
    """Check one dict of a run's ``cond`` list, and convert it to a `Condition` in seconds.

    It has ``name``, ``onset`` and ``duration``, and may have ``amplitudes``, ``pmod`` (parametric
    modulators) and ``tmod``, the polynomial order of a modulator that is the onset in minutes.
    """
    name = checked_name(entry["name"], source)
    where = f"{source}, condition {name!r}"
    onsets = _finite_vector(entry["onset"], where) * unit

    def per_event(values: Any, what: str) -> Array:
        numbers = _finite_vector(values, where)
        if len(numbers) not in (1, len(onsets)):
            raise InputError(
                f"{where}: {len(numbers)} {what} for {len(onsets)} onsets. Give one per onset."
            )
        return np.broadcast_to(numbers, onsets.shape)

    durations = per_event(entry["duration"], "durations") * unit
    if (durations < 0).any():
        raise InputError(f"{where}: a duration is negative. Use 0 for an impulse.")
    modulators = [
        Modulator(
            checked_name(pmod["name"], where),
            per_event(pmod["param"], "values"),
            _polynomial_order(pmod.get("poly", 1), where),
        )
        for pmod in entry.get("pmod") or ()
    ]
    if order := _polynomial_order(entry.get("tmod"), where):
        modulators.insert(0, Modulator("time", onsets / 60, order))
    heights = entry.get("amplitudes")
    amplitudes = per_event(1 if heights is None else heights, "amplitudes")
    return Condition(name, onsets, durations, amplitudes, tuple(modulators))


def _regressor(entry: Mapping[str, Any], source: str) -> tuple[str, Array]:
    """Return the name and the values [scans] of one entry of ``regress``."""
    name = checked_name(entry["name"], source)
    return name, _finite_vector(entry["val"], f"{source}, regressor {name!r}")


def _polynomial_order(value: Any, where: str) -> int:
    """Return a modulator's polynomial order as an integer, or 0 if it is None or empty."""
    numbers = _finite_vector([] if value is None else value, where)
    if len(numbers) > 1 or (numbers % 1).any():
        raise InputError(f"{where}: a modulator's order is not one whole number. Correct it.")
    return int(numbers.sum())


def _finite_vector(values: Any, where: str) -> Array:
    """Return a number, a row or a column as a flat array of finite floats, or refuse it."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (ValueError, TypeError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"{where}: a value is not a finite number. Correct it.")
    if numbers.squeeze().ndim > 1 and numbers.size:
        raise InputError(f"{where}: its values form a matrix. Give one row or one column.")
    return numbers.ravel()


def _as_list(values: Any) -> list[Any]:
    """Return a field as a list: empty for None, and of one item for a string."""
    return [] if values is None else [values] if isinstance(values, str) else list(values)
