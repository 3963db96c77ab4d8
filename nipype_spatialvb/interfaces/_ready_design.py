"""A Design from the ready matrices among the inputs of SpecifyDesign."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import InputError, each
from .._records.bold import RunInfo
from .._records.design import Design
from .._records.events import Columns
from ..design._build import design_from_matrices
from ..design._convolution import Timing
from ..design._nuisance import check_rows, nuisance_regressors
from ..io._design_matrix import Matrix, read_design_matrix
from ..io._runs import one_per_run, order_warnings, tables_per_run
from ._run_timing import bare_runs, known_runs, run_timings

_ONLY_FOR_EVENTS = {
    "bases": "--basis",
    "high_pass_filter_cutoff": "--high-pass",
    "confounds_files": "--confounds",
    "confound_columns": "--confound-columns",
    "fmriprep_confounds": "fMRIPrep's confounds",
    "outlier_files": "--outliers",
    "modulators": "--modulator",
    "modulator_order": "--modulator-order",
    "orthogonalization": "--orthogonalization",
    "timing_units": "--timing-units",
    "timing_format": "--timing-format",
    "event_durations": "--event-duration",
    "slice_time_ref": "--slice-time-ref",
    "factors": "--factor",
    "conditions_file": "--conditions",
}


def read_matrices(inputs: dict[str, Any]) -> list[Matrix]:
    files, names = inputs["design_files"], inputs.get("design_columns", ())
    matrices = each(lambda name: read_design_matrix(Path(name), names), files)
    allowed = ["high_pass_filter_cutoff"] if all(item.is_filtered for item in matrices) else []
    for name, option in _ONLY_FOR_EVENTS.items():
        if name in inputs and name not in allowed:
            raise InputError(
                f"{files[0]}: a ready design is used as it stands, so {option} ({name}) cannot "
                "apply. Leave it out, or give events instead."
            )
    return matrices


def ready_design(inputs: dict[str, Any], runs: Sequence[RunInfo] | None) -> Design:
    matrices = read_matrices(inputs)
    tables, stated = [matrix.columns for matrix in matrices], matrices[0].run_lengths
    own = stated if stated and len(tables) == 1 else [table.n_rows or 0 for table in tables]
    runs = runs or known_runs(inputs, len(own))
    lengths = [run.n_scans for run in runs] if runs else own
    if len(tables) == 1 and stated:
        if stated != lengths:
            raise InputError(
                f"{tables[0].source}: its runs have {stated} scans, but the data's have {lengths}. "
                "Give the runs that it was made for."
            )
        tables = tables_per_run(tables, lengths, "design files")
    sources = one_per_run([table.source for table in tables], len(lengths), "design files")
    warnings = order_warnings([run.source for run in runs or ()], sources)
    warnings += [
        f"{matrix.columns.source}: its TR is {matrix.tr:g} s, but the data's is {tr:g} s."
        for matrix in matrices
        for tr in {run.tr for run in runs or ()}
        if tr and matrix.tr and abs(tr - matrix.tr) > 5e-3
    ]
    settings = {}
    if cutoff := inputs.get("high_pass_filter_cutoff"):
        timings = run_timings(inputs, runs or bare_runs(lengths))[0]
        tables = each(_with_drift, tables, timings, [cutoff] * len(tables))
        settings["high_pass"] = [cutoff] * len(tables)
    design = design_from_matrices(tables, lengths)
    return replace(design, settings=settings, warnings=(*warnings, *design.warnings))


def _with_drift(table: Columns, timing: Timing, cutoff: float) -> Columns:
    check_rows(table, timing.n_scans)
    names, columns, _ = nuisance_regressors(timing, cutoff, ())
    return replace(table, series=table.series | dict(zip(names, columns.T, strict=True)))
