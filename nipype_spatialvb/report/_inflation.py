"""A folded sheet opened out, so that its sulci can be seen into."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.special import ive

from ..geometry import Sheet
from ..records import Array

_INFLATING, _LEVELLING = 1 / 90, 1 / 900
"""Steps of smoothing for each vertex, so that coarse and fine meshes open alike."""
_LEVELLING_MM2 = 100
"""Steps times the squared edge, for a patch, whose vertices do not tell how fine it is."""
_ROUNDING = 0.35
_PATCH_BORDER = 6
"""The squared border over the area: 2 pi for half a sphere, and 4 pi for a disc."""
_LANDMARKS = 24


class Opened(NamedTuple):
    points: Array
    """[V, 3]. A sheet that lies open has x across and y up, and no z."""
    triangles: Array
    """Anticlockwise from outside."""
    normals: Array
    heights: Array
    """[V], in mm: how far the given sheet stands out from its surroundings. Sulci are negative."""
    face_on: str = ""
    """If it lies open, how it came to."""


def opened(sheet: Sheet) -> Opened:
    points, triangles = sheet.coordinates.astype(float), sheet.triangles
    points -= points.mean(axis=0)
    spreads, axes = np.linalg.eigh(points.T @ points)
    if spreads[0] <= 1e-6 * spreads[2]:
        flat, names = _face_on(points, axes[:, 0] * np.sign(max(axes[:, 0], key=abs)))
        words = f"face on, {names[0]} to the right and {names[1]} upwards"
        return _lying_open(flat, triangles, np.zeros(len(points)), words)

    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    sides = sparse.csr_array((np.ones(triangles.size), ends), shape=(len(points),) * 2)
    edges = sparse.csr_array(sides + sides.T)
    lengths = edges.tocoo(copy=True)
    is_border = lengths.data == 1
    lengths.data = np.linalg.norm(points[lengths.row] - points[lengths.col], axis=1)
    is_patch = (lengths.data[is_border].sum() / 2) ** 2 > _PATCH_BORDER * sheet.areas.sum()
    if is_patch and connected_components(edges)[0] == 1:
        # It has no inside, so only the order of its triangles' corners tells which side is out.
        steps = min(_LEVELLING_MM2 / sheet.spacing**2, len(points) * _INFLATING * 3)
        heights = _heights(points, _smoothed(edges, points, np.array([steps]))[0], triangles)
        seen, _ = _face_on(points, _face_normals(points, triangles).sum(axis=0))
        return _lying_open(_unfolded(lengths.tocsr(), seen), triangles, heights, "unfolded")

    inflated, level = _smoothed(edges, points, len(points) * np.array([_INFLATING, _LEVELLING]))
    triangles = _facing_out(inflated, triangles, is_consistent=sides.max() == 1)
    inflated, heights = _plump(inflated, points), _heights(points, level, triangles)
    return Opened(inflated, triangles, _normals(inflated, triangles), heights)


def _heights(points: Array, level: Array, triangles: Array) -> Array:
    heights = np.einsum("vk,vk->v", points - level, _normals(level, triangles))
    return np.asarray(heights - np.median(heights))


def _smoothed(edges: sparse.csr_array, points: Array, steps: Array) -> Array:
    """[steps, V, 3]: moved towards their neighbours' mean.

    A Chebyshev series needs only a few times the root of the number of steps.
    """
    linked = sparse.csr_array(edges + 1e-9 * sparse.eye_array(len(points)))
    mean = sparse.diags_array(1 / linked.sum(axis=1)) @ linked
    before, term = points, mean @ points
    totals = [ive(0, own) * points for own in steps]
    for order in range(1, int(4.5 * np.sqrt(steps.max())) + 5):
        for total, weight in zip(totals, 2 * ive(order, steps), strict=True):
            if weight > 1e-7:
                total += weight * term
        before, term = term, 2 * (mean @ term) - before
    return np.array(totals)


def _plump(inflated: Array, points: Array) -> Array:
    """Smoothing thins a hemisphere and sharpens its poles. This gives it back its proportions."""
    low, high = inflated.min(axis=0), inflated.max(axis=0)
    unit = (2 * inflated - low - high) / np.maximum(high - low, 1e-9)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 0.2) ** _ROUNDING
    return np.asarray(unit * np.ptp(points, axis=0) / np.maximum(np.ptp(unit, axis=0), 1e-9))


def _unfolded(lengths: sparse.csr_array, seen: Array) -> Array:
    """[V, 2]: keeps distances along the sheet from a few vertices, and is turned like `seen`."""
    chosen, rows = [int(seen[:, 0].argmin())], []
    for _ in range(min(_LANDMARKS, len(seen))):
        rows.append(dijkstra(lengths, indices=chosen[-1]))
        chosen.append(int(np.min(rows, axis=0).argmax()))
    squares = np.square(rows)
    among = squares[:, chosen[:-1]]
    centred = among - among.mean(axis=0) - among.mean(axis=1, keepdims=True) + among.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    flat = squares.T @ (vectors[:, -2:] / np.sqrt(np.maximum(values[-2:], 1e-9))) / -2
    flat -= flat.mean(axis=0)
    left, _, right = np.linalg.svd(flat.T @ seen)
    return np.asarray(flat @ left @ right)


def _face_on(points: Array, normal: Array) -> tuple[Array, str]:
    """[V, 2] as seen along `normal`, and the axes that are nearest to across and up."""
    nearest = int(np.abs(normal).argmax())
    names = "xyz".replace("xyz"[nearest], "")
    normal = normal / np.linalg.norm(normal) if normal.any() else np.eye(3)[nearest]
    up = np.eye(3)["xyz".index(names[1])]
    across = np.cross(up, normal)
    across /= np.linalg.norm(across)
    up = np.cross(normal, across)
    across *= np.sign(across["xyz".index(names[0])])
    return points @ np.column_stack([across, up]), names


def _lying_open(flat: Array, triangles: Array, heights: Array, words: str) -> Opened:
    points = np.pad(flat, ((0, 0), (0, 1)))
    triangles = _reversed(triangles, _face_normals(points, triangles)[:, 2] < 0)
    return Opened(points, triangles, np.tile([0.0, 0, 1], (len(points), 1)), heights, words)


def _facing_out(points: Array, triangles: Array, is_consistent: bool) -> Array:
    outwards = np.einsum("fk,fk->f", _face_normals(points, triangles), points[triangles[:, 0]])
    return _reversed(triangles, (outwards.sum() if is_consistent else outwards) < 0)


def _reversed(triangles: Array, flags: Array) -> Array:
    return np.where(np.reshape(flags, (-1, 1)), triangles[:, ::-1], triangles)


def _face_normals(points: Array, triangles: Array) -> Array:
    first, second, third = points[triangles.T]
    return np.cross(second - first, third - first)


def _normals(points: Array, triangles: Array) -> Array:
    faces = np.repeat(_face_normals(points, triangles), 3, axis=0)
    sums = np.column_stack([np.bincount(triangles.ravel(), own, len(points)) for own in faces.T])
    return np.asarray(sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-30))
