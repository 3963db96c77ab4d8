"""A contrast's regions, as a table whose last column is a plot of the intervals."""

from typing import Any

from ..analysis import ContrastResult
from ._digits import format_interval
from ._plot import Axis

BYTES_OF_ROW = 450


def regions_section(result: ContrastResult, n_rows: int) -> dict[str, Any] | None:
    if not (rows := result.regions[:n_rows]):
        return None
    threshold = result.options.effect_threshold
    axis = Axis.holding([0, threshold, *(end for row in rows for end in (row.lower, row.upper))])
    values = [(row.effect, row.lower, row.upper) for row in rows]
    return {
        "rows": [
            (row, format_interval(*own), list(map(axis.place, own)))
            for row, own in zip(rows, values, strict=True)
        ],
        "n_rows": len(result.regions),
        "threshold": threshold,
        "has_negligible": rows[0].negligible is not None,
        "axis": axis,
    }
