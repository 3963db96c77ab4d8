"""Reading the scans to leave out of a fit. Each gets a regressor of its own."""

import numpy as np

from ..._errors import InputError, each
from ...limits import MAX_CELLS, MAX_NUISANCE, check_limit
from ...records import Array, Columns
from ..files import Source, read_lines
from ..tables import Table, parse_table


def read_outliers(path: Source, n_scans: int | None) -> Columns:
    """Read a file of outliers, and return an indicator column [scans] for each.

    The file lists scan numbers from 0, as ArtifactDetect does, or has a row of 0 and 1 for each
    scan. Without the run's `n_scans`, only the second form is accepted.
    """
    lines, notes = read_lines(path)
    if not any(line.strip() for line in lines):
        return Columns(str(path))
    table = parse_table(path, lines, notes)
    values = np.array(each(table.complete_numbers, table.header))
    values = values.T if len(table.rows) == 1 else values
    if values.shape[1] > 2 and np.isin(values, (0, 1)).all():
        return _from_flags(path, values)
    if n_scans is None:
        raise InputError(f"{path}: one list of scans for several runs. Give a file for each run.")
    if min(values.shape) > 1:
        raise InputError(
            f"{path}: this is neither a list of scans nor rows of 0 and 1. Give it as --confounds."
        )
    for name in table.header:
        column = table.numbers(name)
        wrong = (column % 1 != 0) | (column < 0) | (column >= n_scans)
        table.refuse_rows(wrong, name, f"is not a scan. Count them from 0 to {n_scans - 1}")
    return scan_indicators(path, np.unique(values).astype(int), n_scans)


def censored_scans(table: Table) -> Columns | None:
    """Return an indicator for each censored scan if the table is AFNI's censor file, else None.

    That is one headerless column of 0 and, mostly, 1. As a single regressor it would give all those
    scans one shared effect.
    """
    if table.has_header or len(table.header) > 1:
        return None
    values = table.numbers(table.header[0])
    if not (np.isin(values, (0, 1)).all() and values.mean() > 0.5):
        return None
    return _from_flags(table.origin, values[None])


def scan_indicators(path: Source, scans: Array, n_scans: int) -> Columns:
    """Return a column ``outlier<scan>`` [n_scans] for each of `scans`, which is 1 at that scan.

    Scans count from 0. `path` names their source, in the note and in messages.
    """
    check_limit(path, len(scans), "scans to leave out", MAX_NUISANCE, "Leave out fewer")
    check_limit(path, len(scans) * n_scans, "cells for its outliers", MAX_CELLS, "Leave out fewer")
    series = {f"outlier{scan}": (np.arange(n_scans) == scan).astype(float) for scan in scans}
    note = f"{path}: these scans, counted from 0, are left out: {', '.join(map(str, scans))}."
    return Columns(str(path), series, (note,) if series else ())


def _from_flags(path: Source, values: Array) -> Columns:
    """Return indicators for the outliers that `values`, zeros and ones [columns, scans], mark.

    FSL marks an outlier by 1, and AFNI by 0. A single column is taken as AFNI's if it is mostly 1
    or its file ends in ``.1D``.
    """
    marked = values.any(axis=0)
    is_censor_file = len(values) == 1 and (marked.mean() > 0.5 or path.suffix.lower() == ".1d")
    if is_censor_file and marked.mean() <= 0.5:
        raise InputError(
            f"{path}: as an AFNI censor file, in which 0 marks an outlier, it leaves out most of "
            "the scans. List the scans to leave out instead, counted from 0."
        )
    return scan_indicators(path, np.flatnonzero(marked != is_censor_file), values.shape[1])
