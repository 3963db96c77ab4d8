"""Events to regressors, on SPM12's grid of 16 time bins per scan."""

from typing import NamedTuple

import numpy as np

from ..records import Array
from ._basis import Basis

BINS_PER_SCAN = 16
_SAMPLED_BIN = 7
DEFAULT_REFERENCE = _SAMPLED_BIN / BINS_PER_SCAN


class Timing(NamedTuple):
    n_scans: int
    tr: float
    reference: float = DEFAULT_REFERENCE
    """When each scan counts as taken, as a share of the TR."""


def event_responses(
    onsets: Array, durations: Array, timing: Timing, basis: Basis, unit_duration: float
) -> Array:
    """Each event's response at each scan, [events, scans, functions].

    Every function is scaled so that an event lasting `unit_duration` peaks at 1.
    """
    step = timing.tr / BINS_PER_SCAN
    functions = basis.functions(step)
    integral = np.vstack([np.zeros(functions.shape[1]), functions.cumsum(axis=0)])

    def response(bins_since_onset: Array, duration: Array) -> Array:
        """A box convolved with a function is a difference of that function's integral."""
        box_end = bins_since_onset - _to_bins(duration, step)
        upper, lower = (
            np.clip(bins, 0, len(functions)) for bins in (bins_since_onset + 1, box_end)
        )
        return np.asarray(integral[upper] - integral[lower])

    plateau = np.array(min(unit_duration, step * len(functions)))
    peaks = np.abs(response(np.arange(2 * len(functions) + 1), plateau)).max(axis=0)
    sampled = BINS_PER_SCAN * np.arange(timing.n_scans) + _SAMPLED_BIN
    delay = (timing.reference - DEFAULT_REFERENCE) * timing.tr
    since_onset = sampled - _to_bins(onsets - delay, step)[:, None]
    return np.asarray(response(since_onset, durations[:, None]) / np.where(peaks > 0, peaks, 1))


def _to_bins(seconds: Array, step: float) -> Array:
    """Round, with halves away from zero."""
    bins = np.clip(seconds / step, -1e15, 1e15)
    return np.asarray(np.trunc(bins + np.copysign(0.5, bins)), dtype=np.int64)
