"""Read the events and confounds that the inputs of SpecifyDesign name."""

from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Bunch

from .._errors import InputError, each
from .._records.events import Columns, Events
from ..io._confounds import read_confounds
from ..io._outliers import read_outliers
from ..io._runs import one_per_run, tables_per_run
from ..io._session_info import read_session
from ..io._timing_files import ANY_CONDITION, TimingOptions, read_timing

SESSION_INPUTS = ("session_info", "subject_info")
_ONLY_FOR_FILES = ("modulators", "timing_format", "event_durations")


def is_given(inputs: dict[str, Any], name: str) -> bool:
    return bool(_listed(inputs.get(name)))


def sessions_in(inputs: dict[str, Any]) -> list[Any]:
    sessions = [session for name in SESSION_INPUTS for session in _listed(inputs.get(name))]
    if not all(isinstance(session, Mapping | Bunch) for session in sessions):
        raise InputError(
            "session_info and subject_info take a dict or a Bunch for each run. Connect "
            "SpecifyModel's output, or what you would give to it."
        )
    return sessions


def read_experiment(
    inputs: dict[str, Any], trs: Sequence[float]
) -> tuple[str, list[Events], list[Columns]]:
    """The format, and each run's events and the regressors that came with them."""
    units = [{"scans": tr, "msecs": 1e-3}.get(inputs.get("timing_units", ""), 1.0) for tr in trs]
    if "modulator_order" in inputs and not inputs.get("modulators"):
        raise InputError("--modulator-order is given without a modulator. Add --modulator.")
    if not (sessions := sessions_in(inputs)):
        kind, events = read_timing(inputs["events_files"], units, _timing_options(inputs))
        return kind, events, [Columns(run.source) for run in events]
    kind = next(name for name in SESSION_INPUTS if is_given(inputs, name))
    if foreign := next(filter(inputs.get, _ONLY_FOR_FILES), None):
        raise InputError(f"{foreign} is for events_files. Use pmod and durations in {kind}.")
    sessions = one_per_run(
        sessions, len(trs), f"{kind} entries", more="Leave concatenate_runs off."
    )
    pairs = each(read_session, sessions, [f"{kind}[{n}]" for n in range(len(trs))], units)
    return kind, [events for events, _ in pairs], [columns for _, columns in pairs]


def read_confound_tables(inputs: dict[str, Any]) -> list[Columns]:
    patterns, files = inputs.get("confound_columns", ()), inputs.get("confounds_files", ())
    if patterns and not files:
        raise InputError("--confound-columns is given without a table. Add --confounds.")
    is_fmriprep = inputs.get("fmriprep_confounds", False)
    return each(lambda name: read_confounds(Path(name), patterns, is_fmriprep), files)


def confounds_per_run(inputs: dict[str, Any], lengths: Sequence[int]) -> list[Columns]:
    tables = read_confound_tables(inputs)
    return tables and tables_per_run(tables, lengths, "confounds files")


def outliers_per_run(inputs: dict[str, Any], lengths: Sequence[int]) -> list[Columns]:
    paths = list(map(Path, inputs.get("outlier_files", ())))
    if len(paths) == 1 < len(lengths):
        return tables_per_run([read_outliers(paths[0], None)], lengths, "outlier files")
    return (
        each(read_outliers, one_per_run(paths, len(lengths), "outlier files"), lengths)
        if paths
        else []
    )


def _timing_options(inputs: dict[str, Any]) -> TimingOptions:
    given = inputs.get("event_durations", {})
    durations = given if isinstance(given, Mapping) else {ANY_CONDITION: given}
    if not all(isfinite(seconds) and seconds >= 0 for seconds in durations.values()):
        raise InputError("An --event-duration is negative or not finite. Give it in seconds.")
    return TimingOptions(
        format=inputs.get("timing_format"),
        modulators=inputs.get("modulators", ()),
        modulator_order=inputs.get("modulator_order", 1),
        factors=() if "conditions_file" in inputs else inputs.get("factors", ()),
        durations=durations,
    )


def _listed(value: Any) -> list[Any]:
    return (
        []
        if value is None
        else list(value)
        if isinstance(value, list | tuple | np.ndarray)
        else [value]
    )
