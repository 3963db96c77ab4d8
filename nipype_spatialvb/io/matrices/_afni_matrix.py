"""Reading the design matrix ``X.xmat.1D`` of AFNI's 3dDeconvolve."""

import html
import re
from collections import Counter

import numpy as np

from ..._errors import InputError, each
from ...limits import MAX_CELLS, MAX_SCANS, check_limit
from ...records import Columns
from ..confounds import scan_indicators
from ..files import WRONG_FILE, Source
from ..tables import checked_name, parse_table

_ATTRIBUTE = re.compile(r'#\s*+(\w++)\s*+=\s*+"(.*)"\s*')
_POLYNOMIAL = re.compile(r"Run#(\d+)Pol#(\d+)")


def is_xmat(lines: list[str]) -> bool:
    """Tell whether the lines are those of an AFNI matrix, by ``ColumnLabels`` in a comment."""
    return any(line.startswith("#") and "ColumnLabels" in line for line in lines)


def parse_xmat(path: Source, lines: list[str]) -> tuple[Columns, list[int], float]:
    """Parse an AFNI matrix into its columns, each run's number of scans, and the TR or 0.

    The columns span all scans of all runs. A censored scan is zero in them, and gets a confound
    column of its own.
    """
    header = {match[1]: match[2] for match in map(_ATTRIBUTE.fullmatch, lines) if match}
    table = parse_table(path, ["" if line.startswith("#") else line for line in lines])
    values = np.array(each(table.complete_numbers, table.header))
    labels = html.unescape(header.get("ColumnLabels", "")).split(";")
    try:
        groups = _expand_integers(header["ColumnGroups"])
        n_scans = int(header.get("NRowFull", len(table.rows)))
        tr = float(header.get("RowTR", 0))
        kept = _expand_integers(header.get("GoodList", f"0..{len(table.rows) - 1}"))
        starts = _expand_integers(header.get("RunStart", "0"))
        lengths = np.diff([*starts, n_scans]).tolist()
    except (KeyError, ValueError, OverflowError):
        groups, kept = [], []
    if not (
        len(labels) == len(groups) == len(values)
        and len(set(kept)) == len(kept) == len(table.rows) > 0
        and 0 <= min(kept) <= max(kept) < n_scans
        and starts[0] == 0 < min(lengths)
    ):
        raise InputError(
            f"{path}: its {len(table.rows)} x {len(values)} numbers do not match ColumnLabels, "
            "ColumnGroups, GoodList and RunStart in its header. Give it as 3dDeconvolve wrote it."
        )
    check_limit(path, max(lengths), "scans in a run", MAX_SCANS, WRONG_FILE)
    check_limit(path, n_scans * len(values), "cells", MAX_CELLS, WRONG_FILE)
    full = np.zeros((len(values), n_scans))
    full[:, kept] = values
    names = _column_names(path, [checked_name(label, str(path)) for label in labels], groups)
    censored = scan_indicators(path, np.setdiff1d(np.arange(n_scans), kept), n_scans)
    spikes = {f"confound_{name}": column for name, column in censored.series.items()}
    note = f"{path}: read as an AFNI matrix, whose baseline columns are nuisance regressors."
    series = dict(zip(names, full, strict=True)) | spikes
    return Columns(str(path), series, (note, *censored.notes)), lengths, tr


def _column_names(path: Source, labels: list[str], groups: list[int]) -> list[str]:
    """Name the columns after AFNI's labels, with a prefix for the nuisance columns.

    `groups` has AFNI's code for each column: -1 for the polynomial drift, and 0 for the rest of the
    baseline.
    """
    widths = Counter(label.rpartition("#")[0] for label in labels)
    names = []
    for label, group in zip(labels, groups, strict=True):
        stimulus = label.removesuffix("#0")
        name = stimulus if widths[stimulus] == 1 else label
        if polynomial := _POLYNOMIAL.fullmatch(label):
            name = f"run{polynomial[1]}_pol{polynomial[2]}"
        names.append(name if group > 0 else ("drift_" if group else "confound_") + name)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: two columns are called {repeated[0]!r}. Rename one.")
    return names


def _expand_integers(text: str) -> list[int]:
    """Expand a list in AFNI's notation: ``3@-1,1..4`` is three times -1, and then 1 to 4."""
    found: list[int] = []
    for part in text.split(","):
        times, _, value = part.rpartition("@")
        first, _, last = value.partition("..")
        span, count = range(int(first), int(last or first) + 1), int(times or 1)
        if not span or count < 1 or len(found) + count * len(span) > MAX_CELLS:
            raise ValueError
        found += list(span) * count
    return found
