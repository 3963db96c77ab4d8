"""Read all that a subject's design is made from.

A *session* is an entry of Nipype's ``session_info`` or ``subject_info``, and describes one run.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from math import isinf
from numbers import Real
from pathlib import Path

from ..._errors import InputError, Problems, each, listing
from ...design import (
    UNKNOWN_TIMING,
    Experiment,
    ModelledRuns,
    ReadyMatrices,
    Timing,
    check_events,
    check_rows,
    effect_names,
)
from ...io.confounds import check_confounds, confound_files
from ...io.files import order_warnings
from ...io.timing import Cells, count_runs, read_conditions
from ...records import Columns, DesignOptions, Events, RunInfo
from ...statsmodel import modelled_runs
from ._bases import parse_bases
from ._ready import SOURCES, matrices_per_run, read_matrices
from ._regressors import regressors_as_task
from ._run_timing import drift_timings, run_timings, runs_of_sessions, sparse_settings, stated_runs
from ._sessions import has_only_regressors, listed, run_means, scans_per_run, sessions_in
from ._sources import confounds_per_run, outliers_per_run, read_events_of_runs


def read_experiment(
    options: DesignOptions, runs: Sequence[RunInfo] = ()
) -> Experiment | ReadyMatrices | ModelledRuns:
    """Read and check the files that `options` name, as the input of `analysis.specify_design`.

    Events give an `Experiment`, and a BIDS Stats Model gives `ModelledRuns`. Design files, and
    sessions that have only regressors, give `ReadyMatrices`. Without `runs`, their lengths come
    from ``n_scans`` or from the scans in ``session_info``.
    """
    _check_one_source(options)
    if options.design_files:
        return matrices_per_run(options, runs)
    sessions = sessions_in(options)
    if not runs:
        n_runs = len(sessions) or count_runs(list(options.events_files))
        runs = stated_runs(options, n_runs) or runs_of_sessions(sessions)
    if options.stats_model:
        return _modelled(options, runs)
    experiment = _experiment(options, runs)
    if has_only_regressors(sessions):
        return regressors_as_task(experiment, run_means(sessions, len(runs)))
    return experiment


def check_files_alone(options: DesignOptions, n_runs: int) -> None:
    """Raise the faults that the design's files show by themselves, when no run can be opened."""
    _check_one_source(options)
    with Problems() as problems:
        with problems.noted():
            if options.design_files:
                read_matrices(options)
            elif not options.stats_model:
                read_events_of_runs(options, [UNKNOWN_TIMING] * n_runs)
        if not options.stats_model:
            check_confounds(
                options.confounds_files, options.confound_columns, options.fmriprep_confounds
            )


def _check_one_source(options: DesignOptions) -> None:
    """Require exactly one source of the design, and a matrix for any --design-columns."""
    if sum(bool(listed(getattr(options, name))) for name in SOURCES) != 1:
        raise InputError(
            "The design needs exactly one source. Give events (--events, events_files), "
            "ready matrices (--design, design_files), session_info or subject_info."
        )
    if options.design_columns and not options.design_files:
        raise InputError("--design-columns is given without a matrix. Add --design.")


def _modelled(options: DesignOptions, runs: Sequence[RunInfo]) -> ModelledRuns:
    """Return the runs' regressors as the BIDS Stats Model in `options` defines them."""
    assert options.stats_model
    timings, notes, warnings = run_timings(options, runs)
    found = modelled_runs(
        options.stats_model, options.events_files, options.confounds_files, timings
    )
    settings = found.settings | sparse_settings(runs, timings)
    return replace(found, settings=settings, notes=[*notes, *found.notes], warnings=warnings)


def _experiment(options: DesignOptions, runs: Sequence[RunInfo]) -> Experiment:
    """Read each run's timing, events and confounds, and raise all their faults at once."""
    lengths, sessions = [run.n_scans for run in runs], sessions_in(options)
    timings: list[Timing] = []
    notes: list[str] = []
    warnings: list[str] = []
    confounds: list[list[Columns]] = [[] for _ in runs]
    with Problems() as problems:
        with problems.noted():
            if has_only_regressors(sessions):
                timings = drift_timings(options, runs)
            else:
                timings, notes, warnings = run_timings(options, runs)
        with problems.noted():
            known = timings or [UNKNOWN_TIMING] * len(runs)
            kind, events, regressors = read_events_of_runs(options, known)
            confounds = [[table] for table in regressors]
            each(check_events, events[: len(timings)], timings)
            cells, source = _anova_cells(options, events)
        for read in (confounds_per_run, outliers_per_run):
            with problems.noted():
                for of_run, tables, length in zip(
                    confounds, read(options, runs), lengths, strict=False
                ):
                    of_run += tables
                    with problems.noted():
                        each(check_rows, tables, [length] * len(tables))
        basis = parse_bases(options.bases)
    is_chosen = "orthogonalization" in options.given
    if is_chosen:  # which overrides what an SPM file asks for
        events = [replace(run, unorthogonalized=()) for run in events]

    images = [run.source for run in runs]
    # The first tables came with the events, and have their sources.
    for files in zip_longest(*([table.source for table in run] for run in confounds), fillvalue=""):
        warnings += order_warnings(images, files)
    scans = [str(files[0]) if files else "" for files in scans_per_run(sessions, len(runs))]
    warnings += order_warnings(images, scans)
    layers = zip_longest(*confounds, fillvalue=Columns(""))
    columns = (name for tables in layers for table in tables for name in table.series)
    return Experiment(
        events=events,
        timings=timings,
        basis=basis,
        orthogonalization="none" if source and not is_chosen else options.orthogonalization,
        high_pass=_high_pass_periods(options, len(runs)),
        confounds=confounds,
        factors=options.factors,
        cells=cells,
        cells_source=source,
        settings={
            "tr": [timing.tr for timing in timings],
            "timing_format": kind,
            "timing_units": options.timing_units,
            "confounds": list(map(str, confound_files(list(options.confounds_files)))),
            "confound_columns": list(dict.fromkeys(columns)),
            "outliers": list(map(str, options.outlier_files)),
            "modulators": list(options.modulators),
            "modulator_order": options.modulator_order,
            "condition_column": list(options.condition_column),
            "amplitude_column": options.amplitude_column,
            **sparse_settings(runs, timings),
        },
        notes=notes,
        warnings=warnings,
    )


def _high_pass_periods(options: DesignOptions, n_runs: int) -> list[float]:
    """Return each run's high-pass period in seconds, or 0. The option overrides a session's hpf."""
    usual, sessions = options.high_pass_filter_cutoff, sessions_in(options)
    if "high_pass_filter_cutoff" in options.given or not sessions:
        return [usual] * n_runs
    cutoffs = [session.get("hpf", usual) for session in sessions] * (n_runs // len(sessions))
    if not all(isinstance(value, Real) for value in cutoffs):
        raise InputError(f"session_info gives {cutoffs} as hpf. Give seconds, or 0 for no drift.")
    # Nipype's FSL pipelines turn the filter off with a negative cut-off, SPM's with infinity.
    return [0.0 if isinf(value) else max(float(value), 0.0) for value in cutoffs]


def _anova_cells(options: DesignOptions, events: list[Events]) -> tuple[Cells, str]:
    """Return each condition's level of each factor, and the name of the file that gave them.

    Both are empty unless `options` ask for an ANOVA.
    """
    factors, source = options.factors, options.conditions_file
    if not (factors or source):
        return {}, ""
    effect_names(factors)
    if "orthogonalization" in options.given and options.orthogonalization != "none":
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
    if options.events_files:
        conditions = (condition for run in events for condition in run.conditions)
        return {cell.name: cell.levels for cell in conditions if cell.levels}, events[0].source
    raise InputError("session_info has no columns for factors. Give conditions_file.")
