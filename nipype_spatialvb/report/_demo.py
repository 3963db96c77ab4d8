"""The demo's picture: the truth and three estimates of it, on one colour scale."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..records import Array, BoldInfo
from ._colours import N_SHADES, SIGNED, ColourScale
from ._grid import DisplayGrid, upright
from ._pictures import data_uri

_PANEL_WIDTH, _GAP, _LEFT, _RIGHT, _TOP, _BOTTOM = 304, 20, 140, 130, 84, 150
_INK, _FAINT, _OUTSIDE = "#1c2530", "#52606d", (208, 214, 221, 255)
_SECTION = """</header>
<section id="comparison">
<h2>Against the truth</h2>
<p>These data are simulated, so each estimate can be set against the effects that were planted.</p>
<img class="picture" src="{}" alt="The truth and three estimates of it, each with its error">
</section>"""


class DemoColumn(NamedTuple):
    """One column of the demo's picture: the true effects, or one estimate of them."""

    title: str
    subtitle: str
    effects: Array
    """The map of each condition, [conditions, N]."""
    errors: Sequence[str]
    """The lines of text under the column: its errors or, for the truth, their captions."""


def draw_comparison(
    bold: BoldInfo, conditions: Sequence[str], columns: Sequence[DemoColumn], footnote: str
) -> bytes:
    """Draw the `columns` side by side, with a row for each condition, and return a PNG file.

    The first column is the truth. It alone decides the colour scale, and each row's axial slice:
    the one with the largest sum of squared effects. `bold` gives the grid and the units.
    """
    grid, truth = DisplayGrid.of(bold), columns[0].effects
    limit = float(f"{np.abs(truth).max():.2g}")
    scale = ColourScale(SIGNED, -limit, limit, f"effect ({bold.data_units})")
    across, up = (grid.voxel_size * grid.numbers.shape)[:2]
    size = _PANEL_WIDTH, round(_PANEL_WIDTH * up / across)
    lefts = [_LEFT + number * (size[0] + _GAP) for number in range(len(columns))]
    right, bottom = lefts[-1] + size[0], _TOP + len(conditions) * (size[1] + _GAP) - _GAP
    canvas = _Canvas(right + _RIGHT, bottom + _BOTTOM)
    colours = np.vstack([_OUTSIDE, scale.colours[1:]]).astype(np.uint8)

    for row, name in enumerate(conditions):
        level = int(np.bincount(grid.places[:, 2], truth[row] ** 2).argmax())
        top, height = _TOP + row * (size[1] + _GAP), grid.millimetres(np.array([0, 0, level]))[2]
        canvas.write(_LEFT - 16, top + size[1] // 2 - 14, name, 26, "rm")
        canvas.write(_LEFT - 16, top + size[1] // 2 + 16, f"z = {height:g} mm", 18, "rm", _FAINT)
        for left, column in zip(lefts, columns, strict=True):
            shades = np.append(scale.shades(column.effects[row]), 0)[grid.numbers[:, :, level]]
            canvas.paste(colours[upright(shades)], (left, top), size)
            canvas.write(left + 10, top + 18, "L", 20, "lm")
            canvas.write(left + size[0] - 10, top + 18, "R", 20, "rm")
    for left, column in zip(lefts, columns, strict=True):
        middle = left + size[0] // 2
        canvas.write(middle, 26, column.title, 29, "mm")
        canvas.write(middle, 60, column.subtitle, 20, "mm", _FAINT)
        x, anchor = (left + size[0], "rm") if column is columns[0] else (middle, "mm")
        for line, text in enumerate(column.errors):
            canvas.write(x, bottom + 28 + 36 * line, text, 24, anchor)
    canvas.write((right + _RIGHT) // 2, bottom + 120, footnote, 18, "mm", _FAINT)
    _draw_bar(canvas, scale, right + _GAP, _TOP + 60, bottom - 60)
    return canvas.as_png()


def with_comparison(page: str, picture: bytes) -> str:
    """Insert the PNG `picture` as the first section of a fit's report, replacing any earlier."""
    head, rest = page.split("</header>", 1)
    return head + _SECTION.format(data_uri(picture, "png")) + rest[rest.index("\n<main>") :]


class _Canvas:
    """A white image to draw on. It uses Pillow's font, and so is the same on every machine."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")

    def write(self, x: int, y: int, text: str, size: int, anchor: str, ink: str = _INK) -> None:
        """Draw `text` at a pixel. `anchor` is Pillow's code for its alignment, such as ``mm``."""
        ImageDraw.Draw(self.image).text((x, y), text, ink, ImageFont.load_default(size), anchor)

    def paste(self, pixels: Array, corner: tuple[int, int], size: tuple[int, int]) -> None:
        """Draw `pixels`, enlarged to `size` without blurring, with their top left at `corner`."""
        self.image.paste(Image.fromarray(pixels).resize(size, Image.Resampling.NEAREST), corner)

    def as_png(self) -> bytes:
        """Encode the image as a PNG file."""
        stream = io.BytesIO()
        self.image.save(stream, "png")
        return stream.getvalue()


def _draw_bar(canvas: _Canvas, scale: ColourScale, left: int, top: int, bottom: int) -> None:
    """Draw an upright colour bar, with its ticks and its label to the right."""
    canvas.paste(scale.colours[N_SHADES:0:-1, None], (left, top), (22, bottom - top))
    for y, tick in zip((bottom, (top + bottom) // 2, top), scale.ticks, strict=True):
        canvas.write(left + 30, y, tick, 20, "lm")
    label = _Canvas(bottom - top, 30)
    label.write((bottom - top) // 2, 15, scale.label, 20, "mm")
    canvas.image.paste(label.image.rotate(90, expand=True), (left + 66, top))
