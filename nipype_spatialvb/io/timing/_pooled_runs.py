"""Times that count on from the start of the first run, as if the runs had no break."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ...design import Timing
from ...records import Array, Condition

_ROUNDING = 1e-3


def run_starts(source: str, timings: Sequence[Timing], units: Sequence[float]) -> Array:
    """In the file's own unit, of which `units` gives the seconds in each run."""
    if not all(timing.is_regular for timing in timings):
        raise InputError(
            f"{source}: its times count on through the runs, but the scans have listed times, so "
            "it is unknown where a run ends. Give each run's events from its own start."
        )
    lengths = [own.n_scans * own.tr / unit for own, unit in zip(timings, units, strict=True)]
    return np.cumsum([0, *lengths[:-1]])


def runs_of(onsets: Array, starts: Array) -> Array:
    """The run in which each event begins."""
    return np.searchsorted(starts[1:], onsets + _ROUNDING, side="right")


def divided(condition: Condition, starts: Array) -> list[Condition]:
    """One for each run, counted from its own start. `starts` are in seconds."""
    owners = runs_of(condition.onsets, starts)
    return [
        replace(
            condition,
            onsets=condition.onsets[own] - start,
            durations=condition.durations[own],
            amplitudes=condition.amplitudes[own],
            modulators=tuple(replace(m, values=m.values[own]) for m in condition.modulators),
        )
        for start, own in zip(starts, owners == np.arange(len(starts))[:, None], strict=True)
    ]
