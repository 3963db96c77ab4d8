"""FSL's three-column timing files, and FEAT's ``design.mat``."""

from pathlib import Path

import numpy as np

from .._errors import InputError, each
from .._records.events import Condition
from ._tables import Table, parse_table, read_table
from ._text import read_lines


def read_three_columns(path: Path, name: str, unit: float = 1.0) -> Condition:
    """FSL marks a condition that did not occur by ``0 0 0``, or by an empty file."""
    if not any(line.strip() for line in read_lines(path)[0]):
        return Condition(name, np.empty(0), np.empty(0), np.empty(0))
    table = read_table(path)
    if len(table.header) != 3 or table.has_header:
        raise InputError(
            f"{path}: an FSL timing file has three columns of numbers (onset, duration, height) "
            "and no header. Correct the file, or --timing-format."
        )
    onsets, durations, heights = values = np.array(each(table.complete_numbers, table.header))
    table.refuse_rows(durations < 0, table.header[1], "is negative. Use 0 for an impulse")
    real = values.any(axis=0)
    return Condition(name, onsets[real] * unit, durations[real] * unit, heights[real])


def is_vest(lines: list[str]) -> bool:
    return any(line.startswith("/NumWaves") for line in lines)


def parse_vest(path: Path, lines: list[str]) -> Table:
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
