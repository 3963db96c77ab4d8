"""Line plots as SVG paths. Their labels are HTML, which stays legible at any width."""

from collections.abc import Sequence
from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from ..records import Array

_EXTENT = 10_000
"""The width and height of a plot's SVG view box, as parts.html.jinja sets it."""
COLOURS = ("#1f66a8", "#d9660b", "#1b8a5a", "#b8337d", "#6a4cc2", "#8a6d1c", "#179bb0", "#444444")
GREY = "#8995a1"


class Line(NamedTuple):
    """One series of a plot, in the units of the data. It is in the legend if it has a `label`."""

    x: Array
    y: Array
    colour: str = COLOURS[0]
    label: str = ""
    style: str = ""
    """A class of report.css: ``thin``, ``dashed``, ``dots``, or ``band`` for a filled outline."""


class Plot(NamedTuple):
    """A plot that is laid out for the ``line_plot`` macro of parts.html.jinja."""

    paths: list[tuple[str, Line]]
    """Each line, after its SVG path."""
    x_ticks: list[tuple[float, str]]
    """Each tick's place in percent of the axis, and its text."""
    y_ticks: list[tuple[float, str]]
    x_label: str
    y_label: str
    edges: list[float]
    """The places of upright lines, in percent of the x axis."""

    @property
    def legend(self) -> dict[str, Line]:
        """One line for each distinct label."""
        return {line.label: line for _, line in self.paths if line.label}


def plot(
    lines: Sequence[Line],
    x_label: str,
    y_label: str,
    *,
    log: bool = False,
    x_range: tuple[float, float] | None = None,
    y_range: tuple[float, float] | None = None,
    edges: Sequence[float] = (),
) -> Plot:
    """Lay out `lines` as a plot, whose x axis has ticks at whole numbers.

    With `log`, the y axis is logarithmic, and all y must be above zero. The ranges default to those
    of the data. `edges` are values of x at which to draw upright lines.
    """
    heights = [np.log10(line.y) if log else np.asarray(line.y, float) for line in lines]
    left, right = x_range or _padded_range(np.concatenate([line.x for line in lines]), 0.005)
    low, high = _padded_range(np.array(y_range) if y_range else np.concatenate(heights), 0.05)
    if log:
        low, high = floor(low), ceil(high)

    def across(x: Array | float) -> Array:
        return (np.asarray(x) - left) / (right - left)

    def up(y: Array | float) -> Array:
        return (np.asarray(y) - low) / (high - low)

    return Plot(
        [
            (_svg_path(across(line.x), 1 - up(y), line.style == "dots"), line)
            for line, y in zip(lines, heights, strict=True)
        ],
        [(float(100 * across(x)), f"{x:g}") for x in _ticks(left, right, whole=True)],
        [(float(100 * up(y)), f"{10**y if log else y:g}") for y in _ticks(low, high, whole=log)],
        x_label,
        y_label,
        [float(100 * across(x)) for x in edges],
    )


class PlotAxis(NamedTuple):
    """A horizontal axis from `low` to `high`, along which a page places marks of its own."""

    low: float
    high: float

    @classmethod
    def holding(cls, values: Sequence[float]) -> "PlotAxis":
        """Make an axis that spans `values`, with a margin at each end."""
        return cls(*_padded_range(np.array(values), 0.05))

    def place(self, value: float) -> float:
        """Return where `value` lies, in percent of the axis."""
        return 100 * (value - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each tick's place in percent of the axis, and its text."""
        return [(self.place(x), f"{x:g}") for x in _ticks(self.low, self.high, whole=False)]


def _padded_range(values: Array, margin: float) -> tuple[float, float]:
    """Return the range of `values`, widened at each end by the share `margin` of its length.

    A range of no length is widened by 0.5.
    """
    low, high = float(values.min()), float(values.max())
    padding = margin * (high - low) or 0.5
    return low - padding, high + padding


def _ticks(low: float, high: float, whole: bool) -> list[float]:
    """Choose up to seven round values from `low` to `high`; if `whole`, only whole numbers."""
    least = max((high - low) / 6, float(whole))
    unit = 10.0 ** floor(log10(least))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
    return [step * count for count in range(ceil(low / step), floor(high / step) + 1)]


def _svg_path(x: Array, y: Array, dots: bool) -> str:
    """Write points, given as shares of the view box, as an SVG path of a line or of `dots`."""
    points = np.rint(_EXTENT * np.column_stack([x, y])).astype(int).tolist()
    if dots:
        return "".join(f"M{a} {b}h0" for a, b in points)
    return "M" + " ".join(f"{a} {b}" for a, b in points)
