"""FSL's three-column timing files."""

import numpy as np

from ..._errors import InputError, each
from ...records import Condition
from ..files import Source, read_lines
from ..tables import read_table


def read_three_columns(path: Source, name: str, unit: float = 1.0) -> Condition:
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
