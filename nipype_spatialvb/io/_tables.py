"""The one reader and the one writer of tables: events, confounds and designs all use them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, listing, quoted
from .._records.arrays import Array
from .._records.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINES, check_limit
from ._atomic import write_bytes
from ._text import WRONG_FILE, read_lines

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a"})
CONTROL_CODE = re.compile(r"[\x00-\x1f\x7f]")
_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d++)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SEPARATOR_LINE = re.compile(r"sep=([^\"])")
# Text that a spreadsheet would run, or that we would skip, is written behind an apostrophe.
_NEEDS_GUARD = re.compile(r"'*+\s*+([=+@#-]|sep=)")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    source: str
    header: tuple[str, ...]
    """Made up as column1, column2, ... where the file has none."""
    has_header: bool
    rows: tuple[Row, ...]
    """Each with its line in the file."""
    notes: tuple[str, ...]

    def find(self, name: str) -> str | None:
        """The column called `name`, in any letter case if none matches exactly."""
        if name in self.header:
            return name
        similar = [column for column in self.header if _loosely(column) == _loosely(name)]
        if len(similar) > 1:
            raise InputError(
                f"{self.source}: the columns {listing(similar)} could each be {name!r}. Rename one."
            )
        return similar[0] if similar else None

    def matching(self, pattern: str) -> list[str]:
        """The columns that a name or a shell pattern picks: as they are spelt, or else loosely."""
        if pattern in self.header:
            return [pattern]
        if not set(pattern) & set("*?["):
            return list(filter(None, [self.find(pattern)]))
        exact = [name for name in self.header if fnmatchcase(name, pattern)]
        if exact or "[" in pattern:  # a range needs its hyphen
            return exact
        return [name for name in self.header if fnmatchcase(_loosely(name), _loosely(pattern))]

    def require(self, name: str) -> str:
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.source}: there is no column {name!r}. The columns are "
                f"{listing(self.header)}. Correct the name, or the header row."
            )
        return column

    def text(self, column: str) -> list[str]:
        index = self.header.index(column)
        return [cells[index] for _, cells in self.rows]

    def numbers(self, column: str) -> Array:
        """The column as floats, with NaN where a value is missing."""
        cells = self.text(column)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in MISSING:
                continue
            if is_number(cell):
                values[row] = float(_plain(cell).replace(",", "."))
            if not np.isfinite(values[row]):
                raise self.error(row, column, "is not a number. Correct it, in plain digits")
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and any("." in cell for cell in cells):
            raise self.error(commas[0], column, "has a comma where others have points. Use one")
        if commas and all(_MAYBE_GROUPED.fullmatch(_plain(cells[row])) for row in commas):
            raise self.error(
                commas[0], column, "could be a decimal or thousands. Use points, and no grouping"
            )
        return values

    def complete_numbers(self, column: str) -> Array:
        values = self.numbers(column)
        self.refuse_rows(np.isnan(values), column, "is a missing value. Fill it in")
        return values

    def refuse_rows(self, wrong: Array, column: str, problem: str) -> None:
        if wrong.any():
            raise self.error(int(np.argmax(wrong)), column, problem)

    def error(self, row: int, column: str, problem: str) -> InputError:
        line, cell = self.rows[row][0], self.text(column)[row]
        return InputError(
            f"{self.source}, line {line}, column {column!r}: {quoted(cell)} {problem}."
        )


def read_table(path: Path) -> Table:
    return parse_table(path, *read_lines(path))


def parse_table(path: Path, lines: list[str], notes: tuple[str, ...] = ()) -> Table:
    rows = _split(path, list(lines))
    if not rows:
        raise InputError(f"{path}: the file is empty. Give a table with at least one row.")
    has_header = not any(is_number(cell) for cell in rows[0][1]) or _names_and_numbers(rows)
    if has_header:
        header, rows = rows[0][1], rows[1:]
    else:
        header = _numbered(max(index + 1 for index, cell in enumerate(rows[0][1]) if cell))
    _check_rows(path, header, rows)
    named = _named_columns(path, header, rows)
    rows = [(line, [cells[i] if i < len(cells) else "" for i in named]) for line, cells in rows]
    return Table(str(path), tuple(header[i] for i in named), has_header, tuple(rows), notes)


def numeric_table(path: Path, values: Array, names: Sequence[str]) -> Table:
    """A matrix from a binary file, so that it meets the same checks. Its rows count as lines."""
    check_limit(path, len(values), "rows", MAX_LINES, WRONG_FILE)
    check_limit(path, values.shape[1], "columns", MAX_COLUMNS, WRONG_FILE)
    rows = tuple((line, list(map(repr, row))) for line, row in enumerate(values.tolist(), 1))
    return Table(str(path), tuple(names or _numbered(values.shape[1])), bool(names), rows, ())


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Tab-separated UTF-8, in which no text can act as a spreadsheet formula."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(map(_as_cell, row))
    write_bytes(path, stream.getvalue().encode())


def write_records(path: Path, kind: Any, records: Iterable[Any]) -> Path:
    """One row for each instance of the dataclass `kind`, under the names of its fields."""
    write_table(path, [field.name for field in fields(kind)], map(astuple, records))
    return path


def _as_cell(value: object) -> object:
    if isinstance(value, str) and _NEEDS_GUARD.match(value):
        return f"'{value}"
    return "n/a" if value is None else value


def _numbered(count: int) -> list[str]:
    return [f"column{number + 1}" for number in range(count)]


def _split(path: Path, lines: list[str]) -> list[Row]:
    """Trimmed cells, without empty rows, comments at the top or title rows."""
    declared = _SEPARATOR_LINE.fullmatch(lines[0])
    for number, content in enumerate(lines):
        if content.strip() and not content.startswith(("#", "sep=")):
            break
        lines[number] = ""
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(
        (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=False
    )
    rows, n_cells = [], 0
    try:
        for cells in reader:
            n_cells += len(cells)
            check_limit(path, len(cells), "columns", MAX_COLUMNS, WRONG_FILE)
            check_limit(path, n_cells, "or more cells", MAX_CELLS, WRONG_FILE)
            rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}: {error}. Save it as tab-separated text.") from None
    rows = [(line, list(map(_trim, cells))) for line, cells in rows]
    rows = [row for row in rows if any(row[1])]
    for line, cells in rows:
        # An unclosed quote would swallow the following rows without a trace.
        if any("\n" in cell and separator in cell for cell in cells) and separator != " ":
            raise InputError(f"{path}, line {line}: a quoted cell spans rows. Close the quote.")
    wide = any(sum(map(bool, cells)) > 1 for _, cells in rows)
    while wide and sum(map(bool, rows[0][1])) == 1 and _is_title(rows):
        del rows[0]
    return rows


def _is_title(rows: list[Row]) -> bool:
    """One cell of text is a title, unless it heads one column of values beside row numbers."""
    cells = rows[0][1]
    return not any(map(is_number, cells)) and not (len(cells) == 2 and cells[0] == "")


def _separator(lines: list[str]) -> str:
    """The first candidate that most rows hold. Commas come late, since they may be decimal."""
    start = islice(filter(str.strip, lines), 200)
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in start]
    words = (line.split(maxsplit=100)[:100] for line in sample)
    spaced = [len(row) > 1 and all(map(is_number, row)) for row in words]
    if all(spaced) and not any(", " in line for line in sample):
        return " "  # numbers alone, between any mix of tabs and spaces
    for candidate in "\t;|":
        if 2 * sum(candidate in line for line in sample) > len(sample):
            return candidate
    if all(spaced[1:]) and not any(", " in line for line in sample[1:]):
        return "," if len(sample) == 1 and "," in sample[0] else " "
    if 2 * sum("," in line for line in sample) > len(sample) and any(
        "," in line for line in sample[:3] if not is_number(line)
    ):
        return ","
    return " " if 2 * sum(" " in line for line in sample) > len(sample) else "\t"


def _names_and_numbers(rows: list[Row]) -> bool:
    """A header may name some columns by numbers, as long as another has text over a number."""
    return len(rows) > 1 and any(
        not is_number(above) and above.lower() not in MISSING and is_number(below)
        for above, below in zip(rows[0][1], rows[1][1], strict=False)
    )


def _check_rows(path: Path, header: list[str], rows: list[Row]) -> None:
    width = max(index + 1 for index, name in enumerate(header) if name)
    for line, cells in rows:
        if len(cells) < width or any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells where the first row has {width}. "
                "Give every row one cell per column, with n/a for a missing value."
            )


def _named_columns(path: Path, header: list[str], rows: list[Row]) -> list[int]:
    """A column without a name may be empty, or hold the row numbers that R and pandas add."""
    for name, count in Counter(header).items():
        if name and count > 1:
            raise InputError(f"{path}: {count} columns are called {name!r}. Rename them.")
    for index in (index for index, name in enumerate(header) if not name):
        cells = [cells[index] for _, cells in rows if index < len(cells)]
        if any(cells) and not (index == 0 and all(cell.isdigit() for cell in cells)):
            raise InputError(f"{path}: column {index + 1} has no name. Name it or remove it.")
    return [index for index, name in enumerate(header) if name]


def _trim(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\xa0", " ").strip()
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell) else cell


def _plain(cell: str) -> str:
    return cell.replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell)))


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()
