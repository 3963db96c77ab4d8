"""Nipype's session_info and subject_info, matched to the runs.

A *session* is one entry of either: a dict or Bunch with one run's conditions and regressors. It is
not a BIDS session. With SpecifySPMModel's ``concatenate_runs``, one session holds all the runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, each
from ...design import Timing, check_rows
from ...io.files import one_per_run, tables_per_run
from ...io.images import count_scans
from ...io.timing import divide_among_runs, read_session, run_starts
from ...records import Array, Columns, DesignOptions, Events

_ONLY_FOR_FILES = (
    *("modulators", "timing_format", "event_durations"),
    *("condition_column", "amplitude_column"),
)
_MOST_RUNS = 100
"""A session that lists more files than this is taken to list single scans, and not runs."""


def sessions_in(options: DesignOptions) -> list[Any]:
    """Return the entries of session_info or subject_info: one for each run, or one for all."""
    sessions = [*listed(options.session_info), *listed(options.subject_info)]
    # Nipype's Bunch is known by its method, since this layer does not import Nipype.
    if not all(
        isinstance(session, Mapping) or hasattr(session, "dictcopy") for session in sessions
    ):
        raise InputError(
            "session_info and subject_info take a dict or a Bunch for each run. Connect "
            "SpecifyModel's output, or what you would give to it."
        )
    return sessions


def has_only_regressors(sessions: list[Any]) -> bool:
    """Tell whether `sessions` have regressors but no conditions, as from SpecifySparseModel."""

    def any_has(*keys: str) -> bool:
        return any(listed(session.get(key)) for session in sessions for key in keys)

    return any_has("regress", "regressors") and not any_has("cond", "conditions")


def read_sessions(
    options: DesignOptions, timings: Sequence[Timing], units: Sequence[float]
) -> tuple[str, list[Events], list[Columns]]:
    """Read the sessions, and return the input's name, each run's events, and each run's regressors.

    The name is ``session_info`` or ``subject_info``. `units` has, for each run, the seconds in one
    unit of its onsets.
    """
    sessions, n_runs = sessions_in(options), len(timings)
    kind = "session_info" if listed(options.session_info) else "subject_info"
    if foreign := next(filter(vars(options).get, _ONLY_FOR_FILES), None):
        raise InputError(f"{foreign} is for events_files. Use pmod and durations in {kind}.")
    if len(sessions) == 1 < n_runs and len(scans_per_run(sessions, n_runs)) == n_runs:
        return kind, *_from_concatenated(sessions[0], f"{kind}[0]", timings, units[0])
    sessions = one_per_run(sessions, n_runs, f"{kind} entries")
    pairs = each(read_session, sessions, [f"{kind}[{n}]" for n in range(n_runs)], units)
    return kind, [events for events, _ in pairs], [columns for _, columns in pairs]


def scans_per_run(sessions: list[Any], n_runs: int) -> list[list[Path]]:
    """Return the image files that `sessions` list for each run.

    With concatenate_runs, the only session's scans have an item for each run.
    """
    if len(sessions) == 1 < n_runs:
        return list(map(files_of, listed(sessions[0].get("scans"))))
    return [files_of(session.get("scans")) for session in sessions]


def run_means(sessions: list[Any], n_runs: int) -> list[Array]:
    """Return the regressors that ``concatenate_runs`` may have added for the joined runs' means.

    Each is true at the scans of one of those runs, [scans]. There are none unless the data too are
    given as one run, so that `n_runs` is 1.
    """
    scans = listed(sessions[0].get("scans")) if n_runs == 1 else []
    runs = [files for files in map(files_of, scans) if all(map(Path.is_file, files))]
    if not 1 < len(runs) <= _MOST_RUNS:
        return []
    owners = np.repeat(range(len(runs)), [sum(map(count_scans, files)) for files in runs])
    return [owners == number for number in range(len(runs)) if (owners == number).sum() > 1]


def _from_concatenated(
    session: Any, source: str, timings: Sequence[Timing], unit: float
) -> tuple[list[Events], list[Columns]]:
    """Split a `session` of concatenated runs, and return each run's events and its regressors.

    Each run then gets its own drift and noise. `source` names the session in messages, and `unit`
    is the seconds in one unit of its onsets.
    """
    events, regressors = read_session(session, source, unit)
    lengths = [timing.n_scans for timing in timings]
    if not all(lengths):  # the runs could not be opened
        return [events] * len(timings), [Columns(source)] * len(timings)
    stated = [sum(map(count_scans, files)) for files in scans_per_run([session], len(timings))]
    if stated != lengths or len({timing.tr for timing in timings}) > 1:
        raise InputError(
            f"{source}: it joins runs of {stated} scans and one TR, but the data's runs have "
            f"{lengths} scans and TRs of {[timing.tr for timing in timings]} s. Give both the same "
            "runs in the same order, or leave concatenate_runs off."
        )
    check_rows(regressors, sum(lengths))
    starts = run_starts(source, timings, [1.0] * len(timings))
    parts = [divide_among_runs(condition, starts) for condition in events.conditions]
    note = f"{source}: its {len(timings)} concatenated runs are modelled apart again."
    runs = [
        replace(
            events,
            source=f"{source}, run {number + 1}",
            conditions=tuple(by_run[number] for by_run in parts if len(by_run[number].onsets)),
            notes=(note,),
        )
        for number in range(len(timings))
    ]
    return runs, tables_per_run([_without_run_means(regressors, lengths)], lengths, "sessions")


def _without_run_means(regressors: Columns, lengths: Sequence[int]) -> Columns:
    """Drop the regressors that are constant within every run.

    Nipype adds one for the mean of each concatenated run but the last.
    """
    edges = np.cumsum(lengths)[:-1]
    series = {
        name: values
        for name, values in regressors.series.items()
        if any(map(np.ptp, np.split(values, edges)))
    }
    return replace(regressors, series=series)


def files_of(scans: Any) -> list[Path]:
    """Return the paths in `scans`, which is a path or nested lists of them, as a flat list."""
    if isinstance(scans, str | Path):
        return [Path(scans)] if scans else []
    is_list = isinstance(scans, list | tuple | np.ndarray)
    return [file for item in scans for file in files_of(item)] if is_list else []


def listed(value: Any) -> list[Any]:
    """Return `value` as a list: empty for None, and of one item for anything but a sequence.

    Nipype gives a list of one item as that item alone. A string or a dict counts as one item.
    """
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
