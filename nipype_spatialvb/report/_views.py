"""A hemisphere from each side, as pictures of vertex numbers that any map can colour."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry import Mesh
from ..records import Array
from ._inflation import DisplaySheet, open_out
from ._pictures import grey_picture
from ._words import structure_name

_HEIGHT, _WIDEST, _MARGIN = 300, 560, 4
_GREY, _FOLD_CONTRAST, _FOLD_MM = 170, 42, 1.2
_HATCHING = 34, 74
_LIGHT = np.array([-0.25, 0.35, 0.9])

_X, _Y, _Z = np.eye(3)
# Which way is across and which is up in each picture, and the sides at its left and right.
_VIEW_AXES = {
    "left": (-_Y, _Z, "AP"),
    "right": (_Y, _Z, "PA"),
    "dorsal": (_X, _Y, "LR"),
    "ventral": (-_X, _Y, "RL"),
    "anterior": (-_X, _Z, "RL"),
    "posterior": (_X, _Z, "LR"),
}
EXTRA_VIEWS = ("dorsal", "ventral", "posterior", "anterior")


@dataclass(frozen=True, eq=False)
class SurfaceView:
    """A hemisphere as seen from one side, with no map on it yet."""

    key: str
    """The id of its backdrop in the page."""
    title: str
    sides: tuple[str, ...]
    """The letters at its left and right, such as A and P."""
    vertices: Array
    """The vertex at each pixel, or -1, [rows, columns]."""
    greys: Array
    """The shaded surface, [rows, columns]."""
    pixels: Array
    """Each vertex's column and row, [V, 2]."""
    facing: Array
    """How well each vertex is seen, [V]: from 1 if face on, to 0 if edge on or hidden."""

    @property
    def aspect(self) -> float:
        """The picture's width over its height."""
        return float(self.vertices.shape[1] / self.vertices.shape[0])

    @cached_property
    def backdrop(self) -> str:
        """The `greys` as a data URI."""
        return grey_picture(self.greys, lossy=False)


class Hemisphere:
    """Draws the views of one mesh, each when it is first asked for.

    `number` tells it from the page's other meshes. Vertices outside the mask `analysed`, [V], are
    hatched.
    """

    def __init__(self, number: int, mesh: Mesh, analysed: Array) -> None:
        self.structure, self._number, self._analysed = mesh.structure, number, analysed
        self._sheet = open_out(mesh.sheet)
        self.face_on = self._sheet.face_on
        self.side = {"CORTEX_LEFT": "left", "CORTEX_RIGHT": "right"}.get(mesh.structure, "")
        self.main_views = ("dorsal",) if self.face_on else ("left", "right")
        """The views always shown. In this order, two hemispheres' medial views lie together."""
        self.extra_views = () if self.face_on else EXTRA_VIEWS
        self._views: dict[str, SurfaceView] = {}

    def view(self, name: str) -> SurfaceView:
        """Return the view from the side `name`, which is one of `main_views` or `extra_views`."""
        if name not in self._views:
            across, up, sides = _VIEW_AXES[name]
            pictures = _render_view(self._sheet, np.array([across, up, np.cross(across, up)]))
            vertices, greys = pictures[:2]
            rows, columns = np.nonzero((vertices >= 0) & ~self._analysed[vertices])
            greys[rows, columns] = np.take(_HATCHING, (rows + columns) % 8 < 2)
            labels = ("", "") if self.face_on else tuple(sides)
            self._views[name] = SurfaceView(
                f"{name}{self._number}", self._title(name), labels, *pictures
            )
        return self._views[name]

    def _title(self, name: str) -> str:
        """Word the caption of a view, such as ``left lateral``."""
        if name in self.extra_views:
            return name  # it is narrow, and stands beside its hemisphere's main views
        if self.side and not self.face_on:
            name = "lateral" if name == self.side else "medial"
        else:
            name = self.face_on or f"from the {name}"
        owner = self.side or structure_name(self.structure)
        return f"{owner}{', ' if self.face_on or not self.side else ' '}{name}".lstrip(", ")


def _render_view(sheet: DisplaySheet, axes: Array) -> tuple[Array, Array, Array, Array]:
    """Project and shade a sheet, giving a view's `vertices`, `greys`, `pixels` and `facing`.

    The rows of `axes`, [3, 3], point across, up and at the viewer.
    """
    points, normals = sheet.points @ axes.T, sheet.normals @ axes.T
    spans = np.maximum(np.ptp(points[:, :2], axis=0), 1e-9)
    scale = min((_HEIGHT - 2 * _MARGIN) / spans[1], (_WIDEST - 2 * _MARGIN) / spans[0])
    width = max(round(scale * spans[0]) + 2 * _MARGIN, _HEIGHT // 3)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    points = (points - middle) * [scale, -scale, scale] + [width / 2, _HEIGHT / 2, 0]

    at, corners, shares, depths = _rasterise(points, sheet.triangles, width)
    folds = _GREY + _FOLD_CONTRAST * np.tanh(sheet.heights / _FOLD_MM)
    lit = folds * (0.55 + 0.45 * np.clip(normals @ _LIGHT, 0, 1))
    vertices, greys = np.full(_HEIGHT * width, -1, np.int32), np.zeros(_HEIGHT * width, np.uint8)
    vertices[at] = corners[shares.argmax(axis=0), np.arange(len(at))]
    greys[at] = (shares * lit[corners]).sum(axis=0) // 3 * 3  # fewer greys make smaller files

    pixels = points[:, :2].astype(int)
    is_in_sight = points[:, 2] > depths[pixels @ [1, width]] - 0.02 * _HEIGHT
    facing = np.maximum(normals[:, 2], 0) * is_in_sight
    return vertices.reshape(-1, width), greys.reshape(-1, width), pixels, facing


def _rasterise(points: Array, triangles: Array, width: int) -> tuple[Array, Array, Array, Array]:
    """Find the frontmost triangle at each pixel, for `points` [V, 3] in units of pixels.

    Returns
    -------
    at
        The flat indices of the n pixels that are covered.
    corners, shares
        The vertices of the triangle at each, and the pixel's barycentric weights, both [3, n].
    depths
        The z of the surface at every pixel, flat; minus infinity where there is none.
    """
    x, y, z = (points - [0.5, 0.5, 0]).T.astype(np.float32)[:, triangles.T]
    areas = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    left, top = np.ceil(x.min(axis=0)), np.ceil(y.min(axis=0))
    columns = (np.floor(x.max(axis=0)) - left + 1).astype(np.int32)
    counts = columns * (np.floor(y.max(axis=0)) - top + 1).astype(np.int32)
    counts *= areas < -1e-9  # those that face the viewer, since rows run downwards

    # Each triangle tries every pixel of its bounding box.
    triangle = np.repeat(np.arange(len(counts)), counts)
    steps = (np.arange(len(triangle)) - (np.cumsum(counts) - counts)[triangle]).astype(np.int32)
    down, along = np.divmod(steps, columns[triangle])
    column, row = left[triangle] + along.astype(np.float32), top[triangle] + down.astype(np.float32)
    dx, dy = x.take(triangle, axis=1) - column, y.take(triangle, axis=1) - row
    shares = np.array([dx[a] * dy[b] - dx[b] * dy[a] for a, b in ((1, 2), (2, 0), (0, 1))])
    shares /= areas[triangle]
    inside = np.flatnonzero(shares.min(axis=0) > -1e-4)
    triangle, shares = triangle[inside], shares.take(inside, axis=1)
    at = (row[inside] * width + column[inside]).astype(int)

    depth = (shares * z.take(triangle, axis=1)).sum(axis=0)
    depths = np.full(_HEIGHT * width, -np.inf, np.float32)
    np.maximum.at(depths, at, depth)
    front = np.flatnonzero(depth == depths[at])
    return at[front], triangles[triangle[front]].T, shares.take(front, axis=1), depths
