"""Each run's length, TR and sampling time."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, each
from ...design import DEFAULT_REFERENCE, Timing
from ...limits import MAX_SCANS, check_limit
from ...records import DesignOptions, RunInfo
from ..files import one_per_run
from ..images import check_tr, count_scans, known_tr
from ._sources import listed

_MIDDLE = 0.5
_ROUNDING = 1e-3


def stated_runs(options: DesignOptions, n_runs: int) -> list[RunInfo]:
    """From n_scans, where there are no data to tell. A single length serves all `n_runs`."""
    lengths = list(options.n_scans)
    return bare_runs(lengths * n_runs if len(lengths) == 1 else lengths) if lengths else []


def runs_of_sessions(sessions: list[Any]) -> list[RunInfo]:
    scans = [listed(session.get("scans") or []) for session in sessions]
    return bare_runs([sum(count_scans(Path(name)) for name in names) for names in scans])


def run_timings(
    options: DesignOptions, runs: Sequence[RunInfo]
) -> tuple[list[Timing], list[str], list[str]]:
    """The timing of each run, with notes on how it was decided, and warnings."""
    options.check()
    notes, warnings = [], []
    if given := options.interscan_interval:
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
        share, reason = _reference(run, tr, options.slice_time_ref)
        notes.append(f"The model is sampled {share * tr:.4g} s into each TR of {tr:g} s, {reason}.")
        return Timing(run.n_scans, tr, share)

    return each(timing, runs), notes, warnings


def _reference(run: RunInfo, tr: float, given: float | None) -> tuple[float, str]:
    if given is not None:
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
