"""BIDS events files."""

from collections.abc import Sequence

import numpy as np

from ..._errors import InputError, Problems, each, listing
from ...limits import MAX_REGRESSORS, check_limit
from ...records import Array, Condition, Events, Modulator
from ..files import Source
from ..tables import CONTROL_CODE, MISSING, Table, read_table
from ._factors import cell_name, row_levels

DEFAULT_CONDITION = "event"
_LIKE_HEIGHTS = ("weight", "amplitude")


def read_events(
    path: Source,
    modulators: Sequence[str] = (),
    modulator_order: int = 1,
    unit: float = 1.0,
    factors: Sequence[str] = (),
) -> Events:
    """One run's events. `modulators` names columns; `unit` is the file's time unit in seconds.

    Rows with levels of the `factors` form one condition per cell, whatever their trial_type.
    """
    table = read_table(path)
    if not table.has_header:
        raise InputError(
            f"{path}: there is no header row. Give a BIDS events file, with the columns "
            "onset, duration and trial_type. A line that starts with # is a comment."
        )
    notes = list(table.notes)
    onset, duration, *_ = each(table.require, ["onset", "duration", *modulators])
    names = _condition_names(table, [] if factors else notes)
    cells = {}
    for row, levels in enumerate(row_levels(table, factors) if factors else ()):
        if levels:
            names[row] = cell_name(levels)
            cells[names[row]] = levels
    used = names != ""
    if factors and not used.all():
        notes.append(f"{path}: {np.sum(~used)} rows without levels or trial_type are not modelled.")
    check_limit(path, len(set(names[used])), "conditions", MAX_REGRESSORS, "Check trial_type")
    with Problems() as problems:
        with problems.noted():
            onsets = table.numbers(onset)
            gaps = used & np.isnan(onsets)
            table.refuse_rows(gaps, onset, "is missing. Fill it in or remove the row")
        with problems.noted():
            durations = table.numbers(duration)
            table.refuse_rows(used & (durations < 0), duration, "is negative. Use 0 for an impulse")
        with problems.noted():
            amplitudes = _amplitudes(table, used, modulators, notes)
        columns = {name: table.numbers(table.require(name)) for name in modulators}
    if unknown := np.count_nonzero(used & np.isnan(durations)):
        notes.append(f"{path}: {unknown} events without a duration are modelled as impulses.")
    conditions = []
    for name in sorted(set(names[used])):
        rows = names == name
        conditions.append(
            Condition(
                name=name,
                onsets=onsets[rows] * unit,
                durations=np.nan_to_num(durations[rows]) * unit,
                amplitudes=amplitudes[rows],
                modulators=_modulators(table, columns, rows, modulator_order),
                levels=cells.get(name, ()),
            )
        )
    return Events(str(path), tuple(conditions), tuple(notes), _doubts(table, set(names[used])))


def _doubts(table: Table, names: set[str]) -> tuple[str, ...]:
    """R writes NA for a missing value, but among abbreviations it may be one too."""
    column = table.find("trial_type")
    if not (
        column and "NA" in table.text(column) and any(n.isupper() and len(n) < 4 for n in names)
    ):
        return ()
    return (f"{table.source}: rows of type NA are taken as missing. If it is a name, change it.",)


def _condition_names(table: Table, notes: list[str]) -> Array:
    column = table.find("trial_type")
    if column is None:
        notes.append(
            f"{table.source}: there is no trial_type among the columns {listing(table.header)}, "
            f"so all events form one condition, {DEFAULT_CONDITION!r}."
        )
        return np.full(len(table.rows), DEFAULT_CONDITION, dtype=object)
    cells = table.text(column)
    hidden = np.array([CONTROL_CODE.search(cell) is not None for cell in cells])
    table.refuse_rows(hidden, column, "holds a tab, line break or control code. Remove it")
    names = np.array(["" if cell.lower() in MISSING else cell for cell in cells], dtype=object)
    if unnamed := np.count_nonzero(names == ""):
        notes.append(f"{table.source}: {unnamed} rows without a trial_type are not modelled.")
    return names


def _amplitudes(table: Table, used: Array, modulators: Sequence[str], notes: list[str]) -> Array:
    taken = set(map(table.require, modulators))
    for name in table.header:
        if name.lower() in _LIKE_HEIGHTS and name not in taken and len(set(table.text(name))) > 1:
            notes.append(f"{table.source}: {name!r} is not used; heights come from 'modulation'.")
    column = table.find("modulation")
    if column is None or column in taken:
        return np.ones(len(used))
    values = table.numbers(column)
    table.refuse_rows(used & np.isnan(values), column, "is missing. Use 1 for a plain event")
    notes.append(f"{table.source}: the column {column!r} gives the height of each event.")
    return values


def _modulators(
    table: Table, columns: dict[str, Array], rows: Array, order: int
) -> tuple[Modulator, ...]:
    """A column modulates each condition for which it has values."""
    found = []
    for name, values in columns.items():
        if not np.isnan(values[rows]).all():
            table.refuse_rows(
                rows & np.isnan(values),
                table.require(name),
                "is missing, though other events of this condition have a value. Fill it in, "
                "or give such events a trial_type of their own",
            )
            found.append(Modulator(name, values[rows], order))
    return tuple(found)
