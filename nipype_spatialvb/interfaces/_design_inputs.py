"""From the inputs of SpecifyDesign to a Design."""

from dataclasses import replace
from math import isinf
from pathlib import Path
from typing import Any

from nipype.utils.filemanip import ensure_list

from .._errors import InputError, listing
from .._records.design import Design
from .._records.events import Columns, Events
from .._records.settings import BASES, HIGH_PASS, ORTHOGONALIZATIONS
from ..design._build import design_from_events, design_from_matrices
from ..design._convolution import Timing
from ..design._factorial import effect_names, with_factors
from ..io._columns import read_confounds, read_design_matrix
from ..io._events import read_events
from ..io._factors import Cells, cells_of_events, read_conditions
from ..io._repetition_time import check_tr, known_tr
from ..io._session_info import read_session
from ..io._stored_inputs import load_bold_info
from ..io._volumes import count_scans
from ._base import one_per_run
from ._bases import parse_bases

_SOURCES = ("events_files", "session_info", "design_files")
_ONLY_FOR_EVENTS = {
    "bases": "--basis",
    "high_pass_filter_cutoff": "--high-pass",
    "confounds_files": "--confounds",
    "confound_columns": "--confound-columns",
    "fmriprep_confounds": "fMRIPrep's confounds",
    "modulators": "--modulator",
    "modulator_order": "--modulator-order",
    "orthogonalization": "--orthogonalization",
    "timing_units": "--timing-units",
    "factors": "--factor",
    "conditions_file": "--conditions",
}


def design_from(inputs: dict[str, Any]) -> Design:
    return _ready_design(inputs) if inputs.get("design_files") else built_design(inputs)


def _check_one_source(inputs: dict[str, Any]) -> None:
    if sum(bool(inputs.get(name)) for name in _SOURCES) != 1:
        raise InputError(
            "The design needs exactly one source. Give events (--events, events_files), "
            "ready matrices (--design, design_files) or session_info."
        )


def _ready_design(inputs: dict[str, Any]) -> Design:
    _check_one_source(inputs)
    files = inputs["design_files"]
    for name, option in _ONLY_FOR_EVENTS.items():
        if name in inputs:
            raise InputError(
                f"{files[0]}: a ready design is used as it stands, so {option} ({name}) cannot "
                "apply. Leave it out, or give events instead."
            )
    n_scans = _run_lengths(inputs, len(files))
    files = one_per_run(files, len(n_scans or files), "design files")
    return design_from_matrices([read_design_matrix(Path(name)) for name in files], n_scans)


def built_design(inputs: dict[str, Any]) -> Design:
    _check_one_source(inputs)
    sessions = inputs.get("session_info") or []
    sessions = [sessions] if isinstance(sessions, dict) else sessions
    if not all(isinstance(session, dict) for session in sessions):
        raise InputError("session_info is not a list of dicts. Connect SpecifyModel's output.")
    timings = _timings(inputs, sessions)
    events, confounds = _read_runs(inputs, sessions, timings)
    cutoffs = [session.get("hpf", HIGH_PASS) for session in sessions] or [HIGH_PASS] * len(timings)
    # Nipype's FSL pipelines turn the filter off with a negative cut-off, SPM's with infinity.
    cutoffs = [0.0 if isinf(cutoff) else max(float(cutoff), 0.0) for cutoff in cutoffs]
    cells, source = _cells(inputs, events)
    design = design_from_events(
        events,
        timings,
        parse_bases(inputs.get("bases", BASES[0])),
        high_pass=[inputs.get("high_pass_filter_cutoff", cutoff) for cutoff in cutoffs],
        confounds=confounds,
        orthogonalization=inputs.get(
            "orthogonalization", "none" if source else ORTHOGONALIZATIONS[0]
        ),
        scaled_alike=cells,
    )
    recorded = {
        "tr": [timing.tr for timing in timings],
        "timing_units": inputs.get("timing_units", "secs"),
        "confounds": inputs.get("confounds_files", []),
        "confound_columns": list(
            dict.fromkeys(name for run in confounds for table in run for name in table.series)
        ),
        "modulators": inputs.get("modulators", []),
        "modulator_order": inputs.get("modulator_order", 1),
    }
    design = replace(design, settings=design.settings | recorded)
    return with_factors(design, inputs["factors"], cells, source) if source else design


def _cells(inputs: dict[str, Any], events: list[Events]) -> tuple[Cells, str | None]:
    """For an ANOVA, each condition's levels and the file that they came from."""
    factors, source = inputs.get("factors", []), inputs.get("conditions_file")
    if not (factors or source):
        return {}, None
    effect_names(factors)
    if inputs.get("orthogonalization", "none") != "none":
        raise InputError(
            "An ANOVA adds up its cells' regressors, which orthogonalising each would make unlike. "
            "Leave out orthogonalization."
        )
    if source:
        cells = read_conditions(Path(source), factors)
        known = dict.fromkeys(condition.name for run in events for condition in run.conditions)
        if unknown := [name for name in cells if name not in known]:
            raise InputError(
                f"{source}: no event is of the condition {listing(unknown)}. The events have "
                f"{listing(known)}. Correct the table."
            )
        return cells, source
    if files := inputs.get("events_files"):
        return cells_of_events([Path(name) for name in files], factors), files[0]
    raise InputError("session_info has no columns for factors. Give conditions_file.")


def _read_runs(
    inputs: dict[str, Any], sessions: list[dict[str, Any]], timings: list[Timing]
) -> tuple[list[Events], list[list[Columns]]]:
    in_scans, n_runs = inputs.get("timing_units") == "scans", len(timings)
    units = [timing.tr if in_scans else 1.0 for timing in timings]
    modulators, columns = inputs.get("modulators", ()), inputs.get("confound_columns", ())
    if sessions and modulators:
        raise InputError("modulators names columns of events files. Use pmod in session_info.")
    if "modulator_order" in inputs and not modulators:
        raise InputError("--modulator-order is given without a modulator. Add --modulator.")
    if columns and not inputs.get("confounds_files"):
        raise InputError("--confound-columns is given without a table. Add --confounds.")
    events: list[Events] = []
    confounds: list[list[Columns]] = [[] for _ in timings]
    if sessions:
        for number, session in enumerate(one_per_run(sessions, n_runs, "session_info entries")):
            run, regressors = read_session(session, f"session_info[{number}]", units[number])
            events.append(run)
            confounds[number].append(regressors)
    else:
        files, order = inputs["events_files"], inputs.get("modulator_order", 1)
        for name, unit in zip(one_per_run(files, n_runs, "events files"), units, strict=True):
            factors = () if "conditions_file" in inputs else inputs.get("factors", ())
            events.append(read_events(Path(name), modulators, order, unit, factors))
    if files := inputs.get("confounds_files"):
        for number, name in enumerate(one_per_run(files, n_runs, "confounds files")):
            table = read_confounds(Path(name), columns, inputs.get("fmriprep_confounds", False))
            confounds[number].append(table)
    return events, confounds


def _run_lengths(inputs: dict[str, Any], n_given: int) -> list[int] | None:
    if "prepared_file" in inputs:
        return [run.n_scans for run in load_bold_info(Path(inputs["prepared_file"])).runs]
    if "n_scans" in inputs:
        return one_per_run(inputs["n_scans"], n_given, "run lengths", shared=True)
    return None


def _timings(inputs: dict[str, Any], sessions: list[dict[str, Any]]) -> list[Timing]:
    n_scans = _run_lengths(inputs, len(sessions or inputs["events_files"])) or [
        sum(count_scans(Path(name)) for name in ensure_list(session.get("scans", [])))
        for session in sessions
    ]
    if not n_scans or min(n_scans) < 1:
        raise InputError("The runs' lengths are unknown. Give prepared_file or n_scans.")
    if inputs.get("interscan_interval"):
        trs = one_per_run(inputs["interscan_interval"], len(n_scans), "TRs", shared=True)
    elif "prepared_file" in inputs:
        runs = load_bold_info(Path(inputs["prepared_file"])).runs
        trs = [known_tr(run.source, run.tr, run.tr_source) for run in runs]
    else:
        raise InputError("The TR is unknown. Give interscan_interval or prepared_file.")
    return [Timing(length, check_tr(tr)) for length, tr in zip(n_scans, trs, strict=True)]
