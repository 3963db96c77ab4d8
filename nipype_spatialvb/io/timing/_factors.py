"""Reading which level of each factor an event or a condition has.

A *cell* of a factorial design is one combination of the factors' levels. In `as_level` it is
instead the text in one cell of a table.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..files import Source
from ..tables import MISSING, Table, read_table

Cells = dict[str, tuple[str, ...]]
"""For each condition's name, its level of each factor."""


def row_levels(table: Table, factors: Sequence[str]) -> list[tuple[str, ...] | None]:
    """Return each row's levels in the columns `factors`, or None for a row that has none.

    A row that has a level of only some factors is refused.
    """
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
    """Drop a whole number's ``.0``, which pandas writes in any column with a missing value."""
    return re.sub(r"^([+-]?\d+)[.,]0*$", r"\1", cell)


def cell_name(levels: tuple[str, ...]) -> str:
    """Name the condition of one cell of a factorial design, such as ``('face', 'new')``."""
    return "(" + ", ".join(map(repr, levels)) + ")"


def read_conditions(path: Source, factors: Sequence[str]) -> Cells:
    """Read a table of conditions, and return each condition's level of each of the `factors`.

    It has the column ``condition`` or ``trial_type``, and one for each factor. A condition without
    levels is left out.
    """
    table = read_table(path)
    column = table.find("trial_type") or table.require("condition")
    names = table.text(column)
    repeated = np.array([name in names[:row] for row, name in enumerate(names)], dtype=bool)
    table.refuse_rows(repeated, column, "is listed twice. Give each condition one row")
    pairs = zip(names, row_levels(table, factors), strict=True)
    return {name: levels for name, levels in pairs if levels}
