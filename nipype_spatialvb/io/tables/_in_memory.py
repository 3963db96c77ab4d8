"""DataFrames, dicts of columns and lists of scans, as text that loses no digit."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Set
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..._errors import InputError, each, listing
from ..files import InMemory, TableInMemory, is_path, labelled, path_text
from ._table_cells import MISSING, is_number
from ._tables import as_cell

_PANDAS_MISSING = ("NAType", "NaTType")


def table_sources(value: Any, label: str) -> list[str | InMemory]:
    """A path or a table in memory for each run."""
    return each(_table_source, *labelled(value, label))


def confound_sources(value: Any) -> list[Any]:
    """As `table_sources`, but columns need no names, and a run may have a list of tables."""

    def source(item: Any, own: str) -> Any:
        if isinstance(item, list | tuple) and not any(isinstance(part, Real) for part in item):
            return each(source, *labelled(item, own))
        return _table_source(item, own, needs_names=False)

    return each(source, *labelled(value, "confounds"))


def time_sources(value: Any, label: str) -> list[str | InMemory]:
    """A path or a list of numbers, for all runs or for each."""

    def source(item: Any, own: str) -> str | InMemory:
        return _table_source(item if is_path(item) else {"time": item}, own)

    return _source_per_run(source, value, label)


def _table_source(item: Any, label: str, needs_names: bool = True) -> str | InMemory:
    if is_path(item):
        return path_text(item)
    names, columns = _columns(item, label, needs_names)
    stream = io.StringIO()
    stream.write("sep=\t\n")  # so that nothing is left to guess
    rows = [names, *zip(*columns, strict=True)]
    csv.writer(stream, delimiter="\t").writerows(map(_cell, row) for row in rows)
    return TableInMemory(label, stream.getvalue().encode(errors="replace"))


def outlier_sources(value: Any, label: str) -> list[str | InMemory]:
    def source(item: Any, own: str) -> str | InMemory:
        if is_path(item):
            return path_text(item)
        scans = list(item) if isinstance(item, Iterable) else [item]
        are_numbers = all(isinstance(scan, Integral) and not _is_flag(scan) for scan in scans)
        if not are_numbers or len(set(scans)) < len(scans):
            raise InputError(
                f"{own}: these are not distinct scan numbers. List each run's, counted from 0; "
                "numpy.flatnonzero makes them from flags."
            )
        return TableInMemory(own, b"\n\n" + b"".join(b"%d\n" % scan for scan in scans))

    return _source_per_run(source, value, label)


def _source_per_run(
    source: Callable[[Any, str], str | InMemory], value: Any, label: str
) -> list[str | InMemory]:
    """Apply `source` to each run's item and its label. A flat list of numbers is one run's."""
    is_one_run = isinstance(value, list | tuple) and all(isinstance(v, Real) for v in value)
    return [source(value, label)] if is_one_run else each(source, *labelled(value, label))


def _columns(table: Any, label: str, needs_names: bool) -> tuple[list[str], list[list[Any]]]:
    if isinstance(table, np.ndarray) and table.ndim in (1, 2) and not needs_names:
        pairs = list(enumerate(np.atleast_2d(table.T)))
    elif isinstance(table, Mapping) or (hasattr(table, "columns") and hasattr(table, "items")):
        pairs = list(table.items())
    else:
        raise InputError(
            f"{label}: this {type(table).__name__} is not a table. Give a path, a DataFrame or a "
            "dict of columns, or a list of them with one for each run."
        )
    names = [str(name) for name, _ in pairs]
    if not needs_names:
        names = [f"column{name}" if is_number(name) else name for name in names]
    if all(is_number(name) or name.strip().lower() in MISSING for name in names):
        raise InputError(f"{label}: it has no named column. Name the columns with text.")
    _check_indexes([column for _, column in pairs], label)
    columns = [_values(column, f"{label}, column {str(name)!r}") for name, column in pairs]
    lengths = {len(column) for column in columns if isinstance(column, list)}
    if len(lengths) != 1:
        raise InputError(
            f"{label}: its columns, {listing(names)}, are not lists of one length. Give each "
            "a value for every row."
        )
    n_rows = lengths.pop()
    return names, [own if isinstance(own, list) else [own] * n_rows for own in columns]


def _check_indexes(columns: list[Any], label: str) -> None:
    """pandas would pair the rows of Series by their indexes, and we do by position."""
    indexes = [own.index for own in columns if hasattr(getattr(own, "index", None), "equals")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(f"{label}: its columns have different indexes. Make them one DataFrame.")


def _values(column: Any, label: str) -> Any:
    """A list, or the single value of all rows."""
    if isinstance(column, str) or not isinstance(column, Iterable):
        return column
    if isinstance(column, Mapping | Set) or getattr(column, "ndim", 1) != 1:
        raise InputError(f"{label}: this is not a list of values. Give one value for each row.")
    return list(column)


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _cell(value: Any) -> object:
    if isinstance(value, np.timedelta64):  # which counts as an integer, in a unit of its own
        return str(value)
    if isinstance(value, Integral) or _is_flag(value):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    is_missing = value is None or type(value).__name__ in _PANDAS_MISSING
    return "n/a" if is_missing or not str(value).strip() else as_cell(str(value))
