"""Reading the list of when each scan began: --volume-times, or the sidecar's VolumeTiming."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import InputError, each
from ...records import EVEN_WITHIN, Array
from ..bids import seconds_list
from ..files import Source
from ..tables import read_table
from ._repetition_time import PLAUSIBLE_TR


def read_volume_times(path: Source, n_scans: int) -> Array:
    """Read the file of --volume-times, and return when each scan began, [scans] in seconds.

    The file is one column or row of `n_scans` rising times, or an `InputError` is raised. They are
    not shifted, so they must count from the same moment as the events' onsets.
    """
    table = read_table(path)
    values = np.array(each(table.complete_numbers, table.header))
    if min(values.shape) > 1:
        raise InputError(f"{path}: this is not a list of times. Give one column, of seconds.")
    return _checked_times(values.ravel(), n_scans, f"{path}: it", "Correct it")


def sidecar_volume_times(
    path: Source, metadata: Mapping[str, Any], n_scans: int, time_zero: str | None
) -> Array | None:
    """Return when each scan began, [scans] in seconds, or None if the sidecar has no VolumeTiming.

    `metadata` is the content of the run's BIDS sidecar, and `path` names the run in messages.
    `time_zero` says what the events' onsets count from. With ``first-scan`` the times are shifted
    to start at 0, and with ``volume-timing`` they stay as listed. With None, a list that does not
    start at 0 raises an `InputError`, as does any that is not `n_scans` rising times.
    """
    if metadata.get("VolumeTiming") is None:
        return None
    where, remedy = f"{path}: its sidecar's VolumeTiming", "Correct it, or give --volume-times"
    if (listed := seconds_list(metadata["VolumeTiming"])) is None:
        raise InputError(f"{where} is not a list of seconds from 0 up. {remedy}.")
    times = _checked_times(np.array(listed), n_scans, where, remedy)
    if (tr := metadata.get("RepetitionTime")) is not None and not (
        seconds_list([tr]) and np.ptp(times - tr * np.arange(n_scans)) <= EVEN_WITHIN
    ):
        raise InputError(
            f"{where} contradicts its RepetitionTime, and BIDS allows only one of the two. Remove "
            "the wrong one, or give --volume-times."
        )
    if times[0] > EVEN_WITHIN and time_zero is None:
        raise InputError(
            f"{where} starts at {times[0]:g} s. If the events count from the first scan, as BIDS "
            "asks, give --time-zero first-scan; if they share the list's clock, give --time-zero "
            "volume-timing."
        )
    return times if time_zero == "volume-timing" else times - times[0]


def mean_interval(times: Array) -> float:
    """Return the mean time between the starts of consecutive scans, in seconds."""
    return round(float(times[-1] - times[0]) / max(len(times) - 1, 1), 9)


def _checked_times(times: Array, n_scans: int, where: str, remedy: str) -> Array:
    """Return `times`, and refuse them unless there is one per scan and they rise as seconds would.

    `where` and `remedy` start and end the message.
    """
    if len(times) != n_scans:
        raise InputError(f"{where} has {len(times)} times for {n_scans} scans. {remedy}.")
    if (wrong := np.diff(times) < PLAUSIBLE_TR[0]).any():
        scan = wrong.argmax() + 1
        raise InputError(
            f"{where} puts scan {scan}, counted from 0, at {times[scan]:g} s, and the one before "
            f"at {times[scan - 1]:g} s. The times must rise, and be in seconds. {remedy}."
        )
    if (mean := mean_interval(times)) > PLAUSIBLE_TR[1]:
        raise InputError(
            f"{where} puts the scans {mean:g} s apart on average, which looks like milliseconds. "
            f"{remedy}."
        )
    return times
