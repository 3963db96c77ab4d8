"""Reading SPM's multiple-conditions files."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ...records import Events
from ..files import Source, items_of, read_variables, unwrapped
from ..tables import checked_name
from ._session_info import read_session

_PER_CONDITION = ("names", "onsets", "durations")


def read_spm_conditions(path: Source, unit: float = 1.0) -> Events:
    """Read one run's events from a MAT-file with ``names``, ``onsets`` and ``durations``.

    ``pmod``, ``tmod`` and ``orth`` are read if they are there. `unit` is the file's unit of time,
    in seconds. The conditions are sorted by name.
    """
    stored = read_variables(path, _PER_CONDITION, ("pmod", "tmod", "orth"))
    if not all(isinstance(stored[name], list) for name in _PER_CONDITION):
        raise InputError(f"{path}: names, onsets and durations must be cell arrays. Correct them.")
    counts = [len(stored[name]) for name in _PER_CONDITION]
    extras = {name: items_of(stored.get(name, [])) for name in ("pmod", "tmod", "orth")}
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
        name = checked_name(unwrapped(name), str(path))
        modulators = _modulators(pmod, f"{path}, condition {name!r}")
        entries.append(
            {"name": name, "onset": onsets, "duration": durations, "pmod": modulators, "tmod": tmod}
        )
        if isinstance(orth, np.ndarray | float) and np.size(orth) and not np.any(orth):
            unorthogonalized.append(name)
    events = read_session({"cond": entries}, str(path), unit)[0]
    conditions = tuple(sorted(events.conditions, key=lambda condition: condition.name))
    return replace(events, conditions=conditions, unorthogonalized=tuple(unorthogonalized))


def _modulators(pmod: Any, where: str) -> list[dict[str, Any]]:
    """Turn one condition's ``pmod`` struct into a dict per modulator, as in ``session_info``."""
    if pmod is None:
        return []
    if not isinstance(pmod, dict):
        raise InputError(f"{where}: pmod is not a struct array. Give it name, param and poly.")
    names, params, orders = (
        [value] if isinstance(value, str | np.ndarray) and len(value) else items_of(value)
        for value in (pmod.get(field, []) for field in ("name", "param", "poly"))
    )
    if not len(names) == len(params) == len(orders):
        raise InputError(
            f"{where}: pmod has {len(names)} name, {len(params)} param and {len(orders)} poly "
            "cells. Give one of each per modulator."
        )
    triples = zip(names, params, orders, strict=True)
    return [
        {"name": unwrapped(name), "param": param, "poly": poly} for name, param, poly in triples
    ]
