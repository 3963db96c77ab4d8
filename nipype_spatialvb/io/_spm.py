"""SPM's multiple-conditions and multiple-regressors files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, listing
from .._records.events import Events
from ._matlab import read_variables
from ._session_info import checked_name, read_session
from ._tables import Table, numeric_table

_PER_CONDITION = ("names", "onsets", "durations")


def read_spm_conditions(path: Path, unit: float = 1.0) -> Events:
    stored = read_variables(path, _PER_CONDITION, ("pmod", "tmod", "orth"))
    if not all(isinstance(stored[name], list) for name in _PER_CONDITION):
        raise InputError(f"{path}: names, onsets and durations must be cell arrays. Correct them.")
    counts = [len(stored[name]) for name in _PER_CONDITION]
    extras = {name: _items(stored.get(name, [])) for name in ("pmod", "tmod", "orth")}
    if len(set(counts)) > 1 or max(map(len, extras.values())) > counts[0]:
        sizes = ", ".join(
            f"{len(items)} {name}" for name, items in sorted((stored | extras).items())
        )
        raise InputError(f"{path}: it holds {sizes}. Give one of each per condition.")
    entries, unorthogonalized = [], []
    for index, (name, onsets, durations) in enumerate(
        zip(*map(stored.get, _PER_CONDITION), strict=True)
    ):
        pmod, tmod, orth = (
            items[index] if index < len(items) else None for items in extras.values()
        )
        name = checked_name(_only(name), str(path))
        modulators = _modulators(pmod, f"{path}, condition {name!r}")
        entries.append(
            {"name": name, "onset": onsets, "duration": durations, "pmod": modulators, "tmod": tmod}
        )
        if isinstance(orth, np.ndarray | float) and np.size(orth) and not np.any(orth):
            unorthogonalized.append(name)
    events = read_session({"cond": entries}, str(path), unit)[0]
    conditions = tuple(sorted(events.conditions, key=lambda condition: condition.name))
    return replace(events, conditions=conditions, unorthogonalized=tuple(unorthogonalized))


def read_spm_regressors(path: Path) -> Table:
    stored = read_variables(path, ["R"], ["names"])
    values = stored["R"]
    if not isinstance(values, np.ndarray) or values.ndim != 2:
        raise InputError(f"{path}: R is not a matrix of numbers. Give it one row per scan.")
    names = [checked_name(_only(name), str(path)) for name in _items(stored.get("names", []))]
    if names and not len(names) == len(set(names)) == values.shape[1]:
        raise InputError(
            f"{path}: R has {values.shape[1]} columns, and their names are {listing(names)}. "
            "Give each column a name of its own."
        )
    return numeric_table(path, values, names)


def _modulators(pmod: Any, where: str) -> list[dict[str, Any]]:
    if pmod is None:
        return []
    if not isinstance(pmod, dict):
        raise InputError(f"{where}: pmod is not a struct array. Give it name, param and poly.")
    names, params, orders = (
        [value] if isinstance(value, str | np.ndarray) and len(value) else _items(value)
        for value in (pmod.get(field, []) for field in ("name", "param", "poly"))
    )
    if not len(names) == len(params) == len(orders):
        raise InputError(
            f"{where}: pmod has {len(names)} name, {len(params)} param and {len(orders)} poly "
            "cells. Give one of each per modulator."
        )
    triples = zip(names, params, orders, strict=True)
    return [{"name": _only(name), "param": param, "poly": poly} for name, param, poly in triples]


def _items(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return value if isinstance(value, list) else [value] if value else []


def _only(value: Any) -> Any:
    """Scripts often wrap a name in a second cell."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value
