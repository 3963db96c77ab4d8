"""Reading a design matrix in any supported format, and writing a run's design as a table.

A *ready* design is one that another program has built. FEAT is FSL's model, and an *EV*
(explanatory variable) is one of its regressors.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, each, listing
from ...records import Array, Columns, Design
from ..files import Source, is_matlab, read_lines
from ..tables import Table, checked_name, parse_table, write_table
from ._afni_matrix import is_xmat, parse_xmat

_DERIVATIVE_CORRELATION = 0.9
"""The correlation with a column's gradient above which another counts as its derivative."""


class DesignMatrixFile(NamedTuple):
    """A ready design matrix, as read from one file."""

    columns: Columns
    """The named columns, each with one value per scan."""
    run_lengths: list[int] | None = None
    """Each run's number of scans, if the file states them."""
    tr: float = 0
    """The TR in seconds if the file states it, and otherwise 0."""
    is_filtered: bool = False
    """Whether it is FEAT's, which filters its design and its data and so models no drift."""


def read_design_matrix(path: Source, names: Sequence[str] = ()) -> DesignMatrixFile:
    """Read a design from a table, FSL's ``design.mat`` or AFNI's ``X.xmat.1D``.

    `names` are for the first columns of a matrix that has no names; its other columns are then
    confounds.
    """
    if is_matlab(path):
        raise InputError(
            f"{path}: this is a MAT-file, not a design table or FSL's design.mat. Give SPM's "
            "conditions as --events, and its regressors as --confounds."
        )
    lines, notes = read_lines(path)
    if is_xmat(lines):
        _refuse_names(path, names)
        return DesignMatrixFile(*parse_xmat(path, lines))
    if is_vest(lines):
        table = parse_vest(path, lines)
        columns = _with_given_names(table, _feat_names(table, names))
        note = (
            f"{path}: read as FEAT's design, to which a constant is added. It is filtered, and "
            "models no drift: unless the data are filtered too, give its cut-off as --high-pass."
        )
        series = {"constant": np.ones(len(table.rows))} | columns.series
        return DesignMatrixFile(
            Columns(str(path), series, (note, *columns.notes)), is_filtered=True
        )
    table = parse_table(path, lines, notes)
    if table.has_header:
        _refuse_names(path, names)
        return DesignMatrixFile(_numeric_columns(table, table.header, ()))
    if not names:
        raise InputError(
            f"{path}: there is no header row. Name each column in the first line, with names "
            "that are not all numbers, or with --design-columns."
        )
    return DesignMatrixFile(_with_given_names(table, names))


def write_design_matrix(path: Path, design: Design, number: int) -> None:
    """Write the task and nuisance regressors of the run `number`, counted from 0, as a table."""
    run = design.runs[number]
    values = np.hstack([run.task, run.nuisance])
    write_table(path, design.regressors + run.nuisance_names, values.tolist())


def is_vest(lines: list[str]) -> bool:
    """Tell whether the lines are in FSL's VEST format, that of ``design.mat``."""
    return any(line.startswith("/NumWaves") for line in lines)


def parse_vest(path: Source, lines: list[str]) -> Table:
    """Parse the numbers of FSL's ``design.mat``, and check their shape against its header."""
    header = {words[0]: words[1:] for line in lines if line[:1] == "/" and (words := line.split())}
    if "/NumContrasts" in header:
        raise InputError(f"{path}: this holds FSL's contrasts. Give design.mat, and --contrast.")
    table = parse_table(path, ["" if line.startswith("/") else line for line in lines])
    promised = [" ".join(header.get(key, "?")) for key in ("/NumPoints", "/NumWaves")]
    if table.has_header or promised != [str(len(table.rows)), str(len(table.header))]:
        raise InputError(
            f"{path}: its header promises {' x '.join(promised)} numbers, and it has "
            f"{len(table.rows)} x {len(table.header)}. Copy it again."
        )
    return table


def _refuse_names(path: Source, names: Sequence[str]) -> None:
    """Refuse --design-columns for a matrix that names its own columns."""
    if names:
        raise InputError(f"{path}: it names its own columns. Leave out --design-columns.")


def _feat_names(table: Table, given: Sequence[str]) -> Sequence[str]:
    """Name the columns of FEAT's design after the `given` names of its EVs, or ev1, ev2, ...

    By default FEAT puts each EV's temporal derivative after it, which shifts all later EVs. Such a
    column is recognised, and called ``<EV>_derivative``.
    """
    if len(given) >= len(table.header):
        return given
    columns, names, n_evs = each(table.complete_numbers, table.header), list[str](), 0
    for index, column in enumerate(columns):
        follows_an_ev = index > 0 and not names[-1].endswith("_derivative")
        if follows_an_ev and _is_derivative(column, columns[index - 1]):
            names.append(f"{names[-1]}_derivative")
        elif given and n_evs == len(given):
            break
        else:
            names.append(given[n_evs] if given else f"ev{n_evs + 1}")
            n_evs += 1
    counts_them = len(names) > n_evs and any("deriv" in name.lower() for name in given)
    if n_evs < len(given) or counts_them:
        raise InputError(
            f"{table.source}: it has {n_evs} EVs besides their temporal derivatives. Give "
            "--design-columns one name for each EV, or one for every column."
        )
    return names


def _is_derivative(column: Array, of: Array) -> bool:
    """Tell whether `column` looks like the temporal derivative of the column `of`."""
    with np.errstate(all="ignore"):
        return len(of) > 2 and bool(
            abs(np.corrcoef(column, np.gradient(of))[0, 1]) > _DERIVATIVE_CORRELATION
        )


def _with_given_names(table: Table, given: Sequence[str]) -> Columns:
    """Give a headerless table's first columns the `given` names, and make the rest confounds."""
    names = [checked_name(name, "--design-columns") for name in given]
    names += [f"confound_{column}" for column in table.header[len(names) :]]
    if not len(names) == len(set(names)) == len(table.header):
        raise InputError(
            f"{table.source}: its {len(table.header)} columns cannot be called {listing(names)}. "
            "Give --design-columns at most one name for each, and none twice."
        )
    return _numeric_columns(
        table, names, (f"{table.source}: its columns are called {listing(names)}.",)
    )


def _numeric_columns(table: Table, names: Sequence[str], notes: tuple[str, ...]) -> Columns:
    """Return all of a table's columns as numbers under `names`, with `notes` added."""
    if not table.rows:
        raise InputError(f"{table.source}: it has no rows of numbers. Give one for each scan.")
    series = dict(zip(names, each(table.complete_numbers, table.header), strict=True))
    return Columns(table.source, series, table.notes + notes)
