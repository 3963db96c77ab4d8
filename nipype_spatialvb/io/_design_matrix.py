"""Ready design matrices: our own tables, FSL's and AFNI's."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError, each, listing
from .._records.design import Design
from .._records.events import Columns
from ._afni_matrix import is_xmat, parse_xmat
from ._fsl import is_vest, parse_vest
from ._matlab import is_matlab
from ._session_info import checked_name
from ._tables import Table, parse_table, write_table
from ._text import read_lines


class Matrix(NamedTuple):
    columns: Columns
    run_lengths: list[int] | None = None
    """If the file states them."""
    is_filtered: bool = False
    """FEAT filters its design and its data, and so models no drift."""


def read_design_matrix(path: Path, names: Sequence[str] = ()) -> Matrix:
    """`names` are for the first columns of a matrix that has none; the rest are then confounds."""
    if is_matlab(path):
        raise InputError(
            f"{path}: this is a MAT-file, not a design table or FSL's design.mat. Give SPM's "
            "conditions as --events, and its regressors as --confounds."
        )
    lines, notes = read_lines(path)
    if is_xmat(lines):
        _refuse_names(path, names)
        return Matrix(*parse_xmat(path, lines))
    if is_vest(lines):
        table = parse_vest(path, lines)
        columns = _named(table, names or [f"ev{n + 1}" for n in range(len(table.header))])
        note = (
            f"{path}: read as FEAT's design, to which a constant is added. It is filtered, and "
            "models no drift: unless the data are filtered too, give its cut-off as --high-pass."
        )
        series = {"constant": np.ones(len(table.rows))} | columns.series
        return Matrix(Columns(str(path), series, (note, *columns.notes)), is_filtered=True)
    table = parse_table(path, lines, notes)
    if table.has_header:
        _refuse_names(path, names)
        return Matrix(_columns(table, table.header, ()))
    if not names:
        raise InputError(
            f"{path}: there is no header row. Name each column in the first line, with names "
            "that are not all numbers, or with --design-columns."
        )
    return Matrix(_named(table, names))


def write_design_matrix(path: Path, design: Design, number: int) -> None:
    run = design.runs[number]
    values = np.hstack([run.task, run.nuisance])
    write_table(path, design.regressors + run.nuisance_names, values.tolist())


def _refuse_names(path: Path, names: Sequence[str]) -> None:
    if names:
        raise InputError(f"{path}: it names its own columns. Leave out --design-columns.")


def _named(table: Table, given: Sequence[str]) -> Columns:
    names = [checked_name(name, "--design-columns") for name in given]
    names += [f"confound_{column}" for column in table.header[len(names) :]]
    if not len(names) == len(set(names)) == len(table.header):
        raise InputError(
            f"{table.source}: its {len(table.header)} columns cannot be called {listing(names)}. "
            "Give --design-columns at most one name for each, and none twice."
        )
    return _columns(table, names, (f"{table.source}: its columns are called {listing(names)}.",))


def _columns(table: Table, names: Sequence[str], notes: tuple[str, ...]) -> Columns:
    if not table.rows:
        raise InputError(f"{table.source}: it has no rows of numbers. Give one for each scan.")
    series = dict(zip(names, each(table.complete_numbers, table.header), strict=True))
    return Columns(table.source, series, table.notes + notes)
