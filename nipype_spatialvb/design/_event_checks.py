"""Signs that the events, or the TR, do not belong to a run."""

import numpy as np

from .._errors import InputError
from ..records import Events
from ._convolution import Timing
from ._rank import check_magnitude

_FAR_PAST_END = 1.2
_EARLY_END = 0.5
_LEAST_TELLING_TR = 1.25
"""Below it, scan numbers look too much like seconds."""
_RESPONSE_SECONDS = 32


def check_events(events: Events, timing: Timing) -> list[str]:
    """Refuse onsets that cannot fit the run, and return warnings about doubtful ones."""
    if not events.conditions:
        return [f"{events.source}: there are no events, so this run adds nothing to the effects."]
    length = timing.n_scans * timing.tr
    run = f"the run lasts {length:g} s ({timing.n_scans} scans, TR {timing.tr:g} s)"
    onsets = np.concatenate([condition.onsets for condition in events.conditions])
    ends = onsets + np.concatenate([condition.durations for condition in events.conditions])
    if max(onsets.max(), ends.max() / 2) > _FAR_PAST_END * length:
        raise InputError(
            f"{events.source}: events go on until {ends.max():g} s, but {run}. Check the TR, that "
            "the file belongs to this run, and that its times are in seconds; for milliseconds or "
            "scans, give --timing-units."
        )
    warnings = []
    if late := np.count_nonzero(onsets >= length):
        warnings.append(f"{events.source}: {late} events start too late to count; {run}.")
    if early := np.count_nonzero(ends < -_RESPONSE_SECONDS):
        warnings.append(
            f"{events.source}: {early} events end too long before the first scan to count. "
            "Check that onsets are measured from it."
        )
    like_scans = timing.tr > _LEAST_TELLING_TR and 0.7 < ends.max() / timing.n_scans <= 1
    if len(onsets) > 2 and (ends.max() < _EARLY_END * length or like_scans):
        warnings.append(
            f"{events.source}: the last event ends at {ends.max():g} s, but {run}. "
            "Check the TR, and if onsets count scans, give --timing-units scans."
        )
    for condition in events.conditions:
        for values in (condition.amplitudes, *(item.values for item in condition.modulators)):
            check_magnitude(events.source, condition.name, values)
        if condition.durations.sum() > _FAR_PAST_END * length:
            warnings.append(
                f"{events.source}: the events of {condition.name!r} last "
                f"{condition.durations.sum():g} s in all, but {run}. Check that durations are "
                "seconds, and not milliseconds or the times at which events end."
            )
        if repeats := len(condition.onsets) - len(np.unique(condition.onsets)):
            warnings.append(
                f"{events.source}: {repeats} events of {condition.name!r} repeat an onset; "
                "their responses are summed."
            )
    return warnings
