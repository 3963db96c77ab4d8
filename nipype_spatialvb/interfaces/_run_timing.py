"""Each run's length, TR and sampling time, from the inputs of SpecifyDesign."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.utils.filemanip import ensure_list

from .._errors import InputError, each
from .._records.bold import RunInfo
from .._records.limits import MAX_SCANS, check_limit
from ..design._convolution import DEFAULT_REFERENCE, Timing
from ..io._repetition_time import check_tr, known_tr
from ..io._runs import one_per_run
from ..io._stored_inputs import load_bold_info
from ..io._volumes import count_scans

_MIDDLE = 0.5
_ROUNDING = 1e-3


def known_runs(inputs: dict[str, Any], n_given: int) -> list[RunInfo] | None:
    """`n_given` runs share a single length."""
    if "prepared_file" in inputs:
        return list(load_bold_info(Path(inputs["prepared_file"])).runs)
    if lengths := inputs.get("n_scans"):
        return bare_runs(lengths * n_given if len(lengths) == 1 else lengths)
    return None


def runs_of_sessions(sessions: list[Any]) -> list[RunInfo]:
    scans = [ensure_list(session.get("scans") or []) for session in sessions]
    return bare_runs([sum(count_scans(Path(name)) for name in names) for names in scans])


def run_timings(
    inputs: dict[str, Any], runs: Sequence[RunInfo]
) -> tuple[list[Timing], list[str], list[str]]:
    """With notes and warnings."""
    notes, warnings = [], []
    if given := inputs.get("interscan_interval"):
        trs = each(check_tr, one_per_run(given, len(runs), "TRs", shared=True))
        warnings += [
            f"{run.source}: the design has a TR of {tr:g} s, which overrides its {run.tr:g} s."
            for run, tr in zip(runs, trs, strict=True)
            if run.tr and abs(run.tr - tr) > _ROUNDING
        ]
        runs = [replace(run, tr=tr, tr_source="option") for run, tr in zip(runs, trs, strict=True)]
    warnings += [
        f"{run.source}: the TR of 1 s comes from its header, where converters often leave that "
        "value. Confirm or correct it with --tr."
        for run in runs
        if (run.tr, run.tr_source) == (1, "header")
    ]

    def timing(run: RunInfo) -> Timing:
        tr = known_tr(run.source, run.tr, run.tr_source)
        share, reason = _reference(run, tr, inputs.get("slice_time_ref"))
        notes.append(f"The model is sampled {share * tr:.4g} s into each TR of {tr:g} s, {reason}.")
        return Timing(run.n_scans, tr, share)

    return each(timing, runs), notes, warnings


def _reference(run: RunInfo, tr: float, given: float | None) -> tuple[float, str]:
    if given is not None:
        if not 0 <= given <= 1:
            raise InputError(f"--slice-time-ref is {given:g}. Give a share of the TR, from 0 to 1.")
        return given, "as --slice-time-ref asks"
    if run.start_time is not None:
        if not 0 <= run.start_time <= tr + _ROUNDING:
            raise InputError(
                f"{run.source}: the StartTime of {run.start_time:g} s in its sidecar is not within "
                f"a TR of {tr:g} s. Correct it, or give --slice-time-ref."
            )
        return run.start_time / tr, "the StartTime in the sidecar"
    if run.slice_timing_corrected:
        return _MIDDLE, "since the sidecar has SliceTimingCorrected and no StartTime"
    return DEFAULT_REFERENCE, "as in SPM12; no slice-timing correction is on record"


def bare_runs(lengths: Sequence[int]) -> list[RunInfo]:
    if not lengths or min(lengths) < 1:
        raise InputError("The runs' lengths are unknown. Give prepared_file or n_scans.")
    check_limit("n_scans", max(lengths), "scans in a run", MAX_SCANS, "Correct it")
    return [
        RunInfo(f"Run {number}", length, None, "there is no prepared_file")
        for number, length in enumerate(lengths, 1)
    ]
