"""Tables with one row per scan: confounds and ready design matrices."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._records.design import Design
from .._records.events import Columns
from ._fmriprep_confounds import fmriprep_patterns
from ._tables import Table, read_table, write_table


def read_confounds(path: Path, patterns: Sequence[str] = (), fmriprep: bool = False) -> Columns:
    """The columns that match `patterns`, or all of them; of `fmriprep`'s, the usual ones."""
    table = read_table(path)
    patterns = fmriprep_patterns(table, patterns) if fmriprep else patterns
    chosen = [name for pattern in patterns for name in _matching(table, pattern)] or table.header
    notes, series = list(table.notes), {}
    for name in chosen:
        values = table.numbers(name)
        # Differences and framewise displacement have no value at the first scan.
        if len(values) > 1 and np.isnan(values[0]) and not np.isnan(values[1:]).any():
            values[0] = values[1:].mean()
            notes.append(f"{path}: the first value of {name!r} is missing, and is set to its mean.")
        missing = np.isnan(values) & (np.arange(len(values)) >= (len(values) > 1))
        table.refuse_rows(missing, name, "is missing. Fill it in, or leave the column out")
        series[name] = values
    return Columns(str(path), series, tuple(notes))


def read_design_matrix(path: Path) -> Columns:
    table = read_table(path)
    if not table.has_header:
        raise InputError(
            f"{path}: there is no header row. Name each column in the first line, with names "
            "that are not all numbers."
        )
    series = {name: table.complete_numbers(name) for name in table.header}
    return Columns(str(path), series, table.notes)


def write_design_matrix(path: Path, design: Design, number: int) -> None:
    run = design.runs[number]
    values = np.hstack([run.task, run.nuisance])
    write_table(path, design.regressors + run.nuisance_names, values.tolist())


def _matching(table: Table, pattern: str) -> list[str]:
    return table.matching(pattern) or [table.require(pattern)]
