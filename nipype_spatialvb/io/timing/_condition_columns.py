"""Deciding which condition each row of an events table belongs to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, each, listing
from ...records import Array
from ..tables import CONTROL_CODE, MISSING, Table, is_number
from ._factors import as_level

DEFAULT_CONDITION = "event"
_LIKE_A_TYPE = re.compile(r"(?i)type|cond|categ|class|kind|label|task|event|block|stim|^value$")
_NEVER_A_TYPE = re.compile(r"(?i)onset|duration|modulation|amplitude|weight|response.?time")
_MOST_CONDITIONS = 30


class RowNames(NamedTuple):
    """The condition of each row of an events table, with notes and warnings for the user."""

    names: Array
    """Strings [rows], which are empty for a row that is not modelled."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def row_names(table: Table, chosen: Sequence[str], taken: Sequence[str]) -> RowNames:
    """Name each row's condition from the `chosen` columns, or else from ``trial_type``.

    With neither, all rows form one condition. A message may then suggest a column for the
    conditions, but none of those in `taken`, which have another use.
    """
    if not chosen and not table.find("trial_type"):
        return _one_condition(table, taken)
    asked = list(dict.fromkeys(chosen or ["trial_type"]))
    columns = each(table.require, asked)
    levels = [_levels(table, column) for column in columns]
    names = np.array(
        levels[0] if len(levels) == 1 else _crossed_names(table, asked, levels), object
    )
    notes, warnings = [], _abbreviation_warnings(table, columns, levels)
    if unnamed := np.count_nonzero(names == ""):
        lacking = " or ".join(columns)
        notes.append(f"{table.source}: {unnamed} rows without a {lacking} are not modelled.")
    if unnamed == len(names) and (likely := _likely_columns(table, taken)):
        warnings.append(f"{table.source}: no row has a condition. {_column_advice(likely)}")
    elif any(names) and (
        empty := [column for column, cells in zip(columns, levels, strict=True) if not any(cells)]
    ):
        warnings.append(f"{table.source}: no row has a value in {listing(empty)}. Check the file.")
    return RowNames(names, tuple(notes), tuple(warnings))


def _levels(table: Table, column: str) -> list[str]:
    """Return a column's cells, with an empty string where one is missing. Refuse control codes."""
    cells = table.text(column)
    hidden = np.array([CONTROL_CODE.search(cell) is not None for cell in cells])
    table.refuse_rows(hidden, column, "holds a tab, line break or control code. Remove it")
    return ["" if cell.lower() in MISSING else cell for cell in cells]


def _crossed_names(table: Table, columns: list[str], levels: list[list[str]]) -> list[str]:
    """Join each row's levels in several columns into one name, such as ``face_new``.

    A number alone would say little, so it follows its column's name, as in ``load2``.
    """
    names, meanings = [], dict[str, tuple[str, ...]]()
    for cells in zip(*levels, strict=True):
        row = tuple(map(as_level, cells))
        parts = [
            column * is_number(level) + level for column, level in zip(columns, row, strict=True)
        ]
        names.append(name := "_".join(filter(None, parts)))
        if meanings.setdefault(name, row) != row:
            raise InputError(
                f"{table.source}: in the columns {listing(columns)}, both ({listing(row)}) and "
                f"({listing(meanings[name])}) would be called {name!r}. Rename a level."
            )
    return names


def _abbreviation_warnings(table: Table, columns: list[str], levels: list[list[str]]) -> list[str]:
    """Warn where ``NA``, which is read as missing, stands among abbreviations and may be one."""
    return [
        f"{table.source}: rows of type NA are taken as missing. If it is a name, change it."
        for column, names in zip(columns, levels, strict=True)
        if "NA" in table.text(column) and any(name.isupper() and len(name) < 4 for name in names)
    ]


def _one_condition(table: Table, taken: Sequence[str]) -> RowNames:
    """Put all rows into one condition, and warn if a column's name suggests conditions."""
    names = np.full(len(table.rows), DEFAULT_CONDITION, dtype=object)
    likely = _likely_columns(table, taken)
    text = (
        f"{table.source}: there is no trial_type among the columns {listing(table.header)}, "
        f"so all events form one condition, {DEFAULT_CONDITION!r}. {_column_advice(likely)}"
    )
    if any(map(_LIKE_A_TYPE.search, likely)):
        return RowNames(names, warnings=(text,))
    return RowNames(names, notes=(text,))


def _likely_columns(table: Table, taken: Sequence[str]) -> dict[str, list[str]]:
    """Find the columns that might name conditions, and return the distinct values of each.

    These have a few values that recur. Those with a telling name, such as ``type``, come first.
    """
    found = {}
    for column in sorted(table.header, key=lambda name: not _LIKE_A_TYPE.search(name)):
        cells = [as_level(cell) for cell in table.text(column) if cell.lower() not in MISSING]
        values = sorted(set(cells))
        most = len(cells) if _LIKE_A_TYPE.search(column) else len(cells) / 2
        is_measure = any(is_number(value) and set(value) & set(".,") for value in values)
        is_free = not (_NEVER_A_TYPE.fullmatch(column) or column in taken or is_measure)
        if is_free and 1 < len(values) <= min(most, _MOST_CONDITIONS):
            found[column] = values
    return found


def _column_advice(likely: dict[str, list[str]]) -> str:
    """Word the advice to choose one of the `likely` columns with --condition-column."""
    if not likely:
        return "If a column names the conditions, give it as --condition-column."
    shown = [f"{name!r} ({listing(values, limit=4)})" for name, values in likely.items()]
    return f"The conditions may be in {' or '.join(shown[:6])}. Choose with --condition-column."
