"""A contrast's regions, as a table whose last column is a plot of the intervals."""

from typing import Any

from ..analysis import ContrastResult
from ._plot import PlotAxis
from ._rounding import format_interval

BYTES_OF_ROW = 450
"""Roughly what one row of the table adds to the page."""


def regions_section(result: ContrastResult, n_rows: int) -> dict[str, Any] | None:
    """Gather the first `n_rows` of a contrast's regions for their table; None if it has none.

    Each row comes with its effect and the ends of its interval, as text and as places on an axis.
    """
    if not (rows := result.regions[:n_rows]):
        return None
    threshold = result.options.effect_threshold
    axis = PlotAxis.holding(
        [0, threshold, *(end for row in rows for end in (row.lower, row.upper))]
    )
    values = [(row.effect, row.lower, row.upper) for row in rows]
    return {
        "rows": [
            (row, format_interval(*interval), list(map(axis.place, interval)))
            for row, interval in zip(rows, values, strict=True)
        ],
        "n_rows": len(result.regions),
        "threshold": threshold,
        "has_negligible": rows[0].negligible is not None,
        "axis": axis,
    }
