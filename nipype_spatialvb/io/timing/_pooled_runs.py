"""Dividing events among the runs, where their times all count from the first run's start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ...design import Timing
from ...records import Array, Condition

_ROUNDING = 1e-3


def run_starts(source: str, timings: Sequence[Timing], units: Sequence[float]) -> Array:
    """Return the time [runs] at which each run starts, if they follow each other without a break.

    The times are in the file's own unit, and `units` gives that unit in seconds for each run.
    `source` names the file in the message that refuses runs with listed, irregular scan times.
    """
    if not all(timing.is_regular for timing in timings):
        raise InputError(
            f"{source}: its times count on through the runs, but the scans have listed times, so "
            "it is unknown where a run ends. Give each run's events from its own start."
        )
    lengths = [run.n_scans * run.tr / unit for run, unit in zip(timings, units, strict=True)]
    return np.cumsum([0, *lengths[:-1]])


def runs_of(onsets: Array, starts: Array) -> Array:
    """Return the run, counted from 0, in which each of `onsets` lies, given the runs' `starts`."""
    return np.searchsorted(starts[1:], onsets + _ROUNDING, side="right")


def divide_among_runs(condition: Condition, starts: Array) -> list[Condition]:
    """Divide a condition's events among the runs, with each onset counted from its run's start.

    `starts` [runs] are in seconds. The result has one condition for each run.
    """
    run_of_event = runs_of(condition.onsets, starts)
    return [
        replace(
            condition,
            onsets=condition.onsets[in_run] - start,
            durations=condition.durations[in_run],
            amplitudes=condition.amplitudes[in_run],
            modulators=tuple(replace(m, values=m.values[in_run]) for m in condition.modulators),
        )
        for start, in_run in zip(
            starts, run_of_event == np.arange(len(starts))[:, None], strict=True
        )
    ]
