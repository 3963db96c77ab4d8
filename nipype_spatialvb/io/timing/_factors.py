"""Which level of each factor a condition has."""

import re
from collections.abc import Sequence

import numpy as np

from ..files import Source
from ..tables import MISSING, Table, read_table

Cells = dict[str, tuple[str, ...]]


def row_levels(table: Table, factors: Sequence[str]) -> list[tuple[str, ...] | None]:
    """None for a row that has no level of any factor."""
    columns = [table.require(name) for name in factors]
    levels = np.array([list(map(as_level, table.text(column))) for column in columns], dtype=object)
    missing = np.array([[cell.lower() in MISSING for cell in row] for row in levels], dtype=bool)
    for column, absent in zip(columns, missing, strict=True):
        table.refuse_rows(
            absent & ~missing.all(axis=0),
            column,
            "is missing, though another factor has a level. "
            "Give the row a level of every factor, or of none",
        )
    return [None if gap else tuple(row) for row, gap in zip(levels.T, missing[0], strict=True)]


def as_level(cell: str) -> str:
    """pandas writes 1.0 for 1 in any column with a missing value."""
    return re.sub(r"^([+-]?\d+)[.,]0*$", r"\1", cell)


def cell_name(levels: tuple[str, ...]) -> str:
    return "(" + ", ".join(map(repr, levels)) + ")"


def read_conditions(path: Source, factors: Sequence[str]) -> Cells:
    """A table with the column ``condition`` or ``trial_type``, and one for each factor."""
    table = read_table(path)
    column = table.find("trial_type") or table.require("condition")
    names = table.text(column)
    repeated = np.array([name in names[:row] for row, name in enumerate(names)], dtype=bool)
    table.refuse_rows(repeated, column, "is listed twice. Give each condition one row")
    pairs = zip(names, row_levels(table, factors), strict=True)
    return {name: levels for name, levels in pairs if levels}
