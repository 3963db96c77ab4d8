"""Which condition each row of an events table belongs to."""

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
    names: Array
    """Empty for a row that is not modelled."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def row_names(table: Table, chosen: Sequence[str], taken: Sequence[str]) -> RowNames:
    """From the `chosen` columns, else trial_type. Those `taken` already have another use."""
    if not chosen and not table.find("trial_type"):
        return _one_condition(table, taken)
    asked = list(dict.fromkeys(chosen or ["trial_type"]))
    columns = each(table.require, asked)
    levels = [_levels(table, column) for column in columns]
    names = np.array(levels[0] if len(levels) == 1 else _crossed(table, asked, levels), object)
    notes, warnings = [], _abbreviation_warnings(table, columns, levels)
    if unnamed := np.count_nonzero(names == ""):
        lacking = " or ".join(columns)
        notes.append(f"{table.source}: {unnamed} rows without a {lacking} are not modelled.")
    if unnamed == len(names) and (likely := _likely_columns(table, taken)):
        warnings.append(f"{table.source}: no row has a condition. {_choice(likely)}")
    elif any(names) and (
        empty := [a for a, own in zip(columns, levels, strict=True) if not any(own)]
    ):
        warnings.append(f"{table.source}: no row has a value in {listing(empty)}. Check the file.")
    return RowNames(names, tuple(notes), tuple(warnings))


def _levels(table: Table, column: str) -> list[str]:
    cells = table.text(column)
    hidden = np.array([CONTROL_CODE.search(cell) is not None for cell in cells])
    table.refuse_rows(hidden, column, "holds a tab, line break or control code. Remove it")
    return ["" if cell.lower() in MISSING else cell for cell in cells]


def _crossed(table: Table, columns: list[str], levels: list[list[str]]) -> list[str]:
    """As in face_new. A number alone would say little, so it follows its column's name."""
    names, meanings = [], dict[str, tuple[str, ...]]()
    for cells in zip(*levels, strict=True):
        row = tuple(map(as_level, cells))
        parts = [column * is_number(own) + own for column, own in zip(columns, row, strict=True)]
        names.append(name := "_".join(filter(None, parts)))
        if meanings.setdefault(name, row) != row:
            raise InputError(
                f"{table.source}: in the columns {listing(columns)}, both ({listing(row)}) and "
                f"({listing(meanings[name])}) would be called {name!r}. Rename a level."
            )
    return names


def _abbreviation_warnings(table: Table, columns: list[str], levels: list[list[str]]) -> list[str]:
    """R writes NA for a missing value, but among abbreviations it may be one too."""
    return [
        f"{table.source}: rows of type NA are taken as missing. If it is a name, change it."
        for column, own in zip(columns, levels, strict=True)
        if "NA" in table.text(column) and any(name.isupper() and len(name) < 4 for name in own)
    ]


def _one_condition(table: Table, taken: Sequence[str]) -> RowNames:
    names = np.full(len(table.rows), DEFAULT_CONDITION, dtype=object)
    likely = _likely_columns(table, taken)
    text = (
        f"{table.source}: there is no trial_type among the columns {listing(table.header)}, "
        f"so all events form one condition, {DEFAULT_CONDITION!r}. {_choice(likely)}"
    )
    if any(map(_LIKE_A_TYPE.search, likely)):
        return RowNames(names, warnings=(text,))
    return RowNames(names, notes=(text,))


def _likely_columns(table: Table, taken: Sequence[str]) -> dict[str, list[str]]:
    """Those with a few values that recur, and the values. Telling names come first."""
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


def _choice(likely: dict[str, list[str]]) -> str:
    if not likely:
        return "If a column names the conditions, give it as --condition-column."
    shown = [f"{name!r} ({listing(values, limit=4)})" for name, values in likely.items()]
    return f"The conditions may be in {' or '.join(shown[:6])}. Choose with --condition-column."
