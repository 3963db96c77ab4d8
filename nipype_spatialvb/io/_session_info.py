"""Nipype's ``session_info``: one dict per run, as made by SpecifyModel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._records.arrays import Array
from .._records.events import Columns, Condition, Events, Modulator


def read_session(
    session: Mapping[str, Any], source: str, unit: float = 1.0
) -> tuple[Events, Columns]:
    """A run's conditions, and its ``regress`` entries as confounds."""
    try:
        conditions = [_condition(entry, source, unit) for entry in session.get("cond") or ()]
        regressors = [
            (str(entry["name"]), _numbers(entry["val"], f"{source}, regressor {entry['name']!r}"))
            for entry in session.get("regress") or ()
        ]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source}: an entry is missing or malformed ({error}). Conditions need name, onset "
            "and duration, and regressors name and val, as SpecifyModel gives them."
        ) from None
    for names in ([entry.name for entry in conditions], [name for name, _ in regressors]):
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{source}: the name {repeated[0]!r} is used twice. Rename one.")
    present = tuple(condition for condition in conditions if len(condition.onsets))
    return Events(source, present), Columns(source, dict(regressors))


def _condition(entry: Mapping[str, Any], source: str, unit: float) -> Condition:
    where = f"{source}, condition {entry['name']!r}"
    onsets = _numbers(entry["onset"], where) * unit

    def per_event(values: Any, what: str) -> Array:
        numbers = _numbers(values, where)
        if len(numbers) not in (1, len(onsets)):
            raise InputError(
                f"{where}: {len(numbers)} {what} for {len(onsets)} onsets. Give one per onset."
            )
        return np.broadcast_to(numbers, onsets.shape)

    durations = per_event(entry["duration"], "durations") * unit
    if (durations < 0).any():
        raise InputError(f"{where}: a duration is negative. Use 0 for an impulse.")
    modulators = [
        Modulator(str(pmod["name"]), per_event(pmod["param"], "values"), int(pmod.get("poly", 1)))
        for pmod in entry.get("pmod") or ()
    ]
    if entry.get("tmod"):
        modulators.insert(0, Modulator("time", onsets / 60, int(entry["tmod"])))
    heights = entry.get("amplitudes")
    amplitudes = per_event(1 if heights is None else heights, "amplitudes")
    return Condition(str(entry["name"]), onsets, durations, amplitudes, tuple(modulators))


def _numbers(values: Any, where: str) -> Array:
    try:
        numbers = np.asarray(values, dtype=float).ravel()
    except ValueError:
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"{where}: a value is not a finite number. Correct it.")
    return numbers
