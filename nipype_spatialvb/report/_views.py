"""A hemisphere from each side, as pictures of vertex numbers that any map can colour."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry import Mesh
from ..records import Array
from ._inflation import Opened, opened
from ._pictures import grey_picture
from ._words import structure_name

_HEIGHT, _WIDEST, _MARGIN = 300, 560, 4
_GREY, _FOLD_CONTRAST, _FOLD_MM = 170, 42, 1.2
_HATCHING = 34, 74
_LIGHT = np.array([-0.25, 0.35, 0.9])

_X, _Y, _Z = np.eye(3)
# Which way is across and which is up in each picture, and the sides at its left and right.
_FROM = {
    "left": (-_Y, _Z, "AP"),
    "right": (_Y, _Z, "PA"),
    "dorsal": (_X, _Y, "LR"),
    "ventral": (-_X, _Y, "RL"),
    "anterior": (-_X, _Z, "RL"),
    "posterior": (_X, _Z, "LR"),
}
EXTRA_VIEWS = ("dorsal", "ventral", "posterior", "anterior")


@dataclass(frozen=True, eq=False)
class View:
    key: str
    """Its name in the page's code."""
    title: str
    sides: tuple[str, ...]
    vertices: Array
    """[rows, columns]: the vertex at each pixel, or -1."""
    greys: Array
    pixels: Array
    """[V, 2]: each vertex's column and row."""
    facing: Array
    """[V]: 1 where the surface faces the viewer, down to 0 where it is edge on or hidden."""

    @property
    def aspect(self) -> float:
        return float(self.vertices.shape[1] / self.vertices.shape[0])

    @cached_property
    def backdrop(self) -> str:
        return grey_picture(self.greys, lossy=False)


class Hemisphere:
    """Draws each view once, when it is first asked for. All but the `analysed` is hatched."""

    def __init__(self, number: int, mesh: Mesh, analysed: Array) -> None:
        self.structure, self._number, self._analysed = mesh.structure, number, analysed
        self._sheet = opened(mesh.sheet)
        self.face_on = self._sheet.face_on
        self.side = {"CORTEX_LEFT": "left", "CORTEX_RIGHT": "right"}.get(mesh.structure, "")
        self.main_views = ("dorsal",) if self.face_on else ("left", "right")
        """From the left and from the right, which puts two hemispheres' medial views together."""
        self.extra_views = () if self.face_on else EXTRA_VIEWS
        self._views: dict[str, View] = {}

    def view(self, name: str) -> View:
        if name not in self._views:
            across, up, sides = _FROM[name]
            pictures = _drawn(self._sheet, np.array([across, up, np.cross(across, up)]))
            vertices, greys = pictures[:2]
            rows, columns = np.nonzero((vertices >= 0) & ~self._analysed[vertices])
            greys[rows, columns] = np.take(_HATCHING, (rows + columns) % 8 < 2)
            labels = ("", "") if self.face_on else tuple(sides)
            self._views[name] = View(f"{name}{self._number}", self._title(name), labels, *pictures)
        return self._views[name]

    def _title(self, name: str) -> str:
        if name in self.extra_views:
            return name  # it is narrow, and stands beside its hemisphere's main views
        if self.side and not self.face_on:
            name = "lateral" if name == self.side else "medial"
        else:
            name = self.face_on or f"from the {name}"
        owner = self.side or structure_name(self.structure)
        return f"{owner}{', ' if self.face_on or not self.side else ' '}{name}".lstrip(", ")


def _drawn(sheet: Opened, axes: Array) -> tuple[Array, Array, Array, Array]:
    """A `View`'s arrays. `axes` point across, up and at the viewer."""
    points, normals = sheet.points @ axes.T, sheet.normals @ axes.T
    spans = np.maximum(np.ptp(points[:, :2], axis=0), 1e-9)
    scale = min((_HEIGHT - 2 * _MARGIN) / spans[1], (_WIDEST - 2 * _MARGIN) / spans[0])
    width = max(round(scale * spans[0]) + 2 * _MARGIN, _HEIGHT // 3)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    points = (points - middle) * [scale, -scale, scale] + [width / 2, _HEIGHT / 2, 0]

    at, corners, shares, depths = _nearest_triangles(points, sheet.triangles, width)
    folds = _GREY + _FOLD_CONTRAST * np.tanh(sheet.heights / _FOLD_MM)
    lit = folds * (0.55 + 0.45 * np.clip(normals @ _LIGHT, 0, 1))
    vertices, greys = np.full(_HEIGHT * width, -1, np.int32), np.zeros(_HEIGHT * width, np.uint8)
    vertices[at] = corners[shares.argmax(axis=0), np.arange(len(at))]
    greys[at] = (shares * lit[corners]).sum(axis=0) // 3 * 3  # fewer greys make smaller files

    pixels = points[:, :2].astype(int)
    is_in_sight = points[:, 2] > depths[pixels @ [1, width]] - 0.02 * _HEIGHT
    facing = np.maximum(normals[:, 2], 0) * is_in_sight
    return vertices.reshape(-1, width), greys.reshape(-1, width), pixels, facing


def _nearest_triangles(
    points: Array, triangles: Array, width: int
) -> tuple[Array, Array, Array, Array]:
    """The pixels that are covered, with their triangles' corners and shares in them, [3, n].

    Last comes the depth at every pixel.
    """
    x, y, z = (points - [0.5, 0.5, 0]).T.astype(np.float32)[:, triangles.T]
    areas = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    left, top = np.ceil(x.min(axis=0)), np.ceil(y.min(axis=0))
    columns = (np.floor(x.max(axis=0)) - left + 1).astype(np.int32)
    counts = columns * (np.floor(y.max(axis=0)) - top + 1).astype(np.int32)
    counts *= areas < -1e-9  # those that face the viewer, since rows run downwards

    # Each triangle tries every pixel of its bounding box.
    own = np.repeat(np.arange(len(counts)), counts)
    steps = (np.arange(len(own)) - (np.cumsum(counts) - counts)[own]).astype(np.int32)
    down, along = np.divmod(steps, columns[own])
    column, row = left[own] + along.astype(np.float32), top[own] + down.astype(np.float32)
    dx, dy = x.take(own, axis=1) - column, y.take(own, axis=1) - row
    shares = np.array([dx[a] * dy[b] - dx[b] * dy[a] for a, b in ((1, 2), (2, 0), (0, 1))])
    shares /= areas[own]
    inside = np.flatnonzero(shares.min(axis=0) > -1e-4)
    own, shares = own[inside], shares.take(inside, axis=1)
    at = (row[inside] * width + column[inside]).astype(int)

    depth = (shares * z.take(own, axis=1)).sum(axis=0)
    depths = np.full(_HEIGHT * width, -np.inf, np.float32)
    np.maximum.at(depths, at, depth)
    front = np.flatnonzero(depth == depths[at])
    return at[front], triangles[own[front]].T, shares.take(front, axis=1), depths
