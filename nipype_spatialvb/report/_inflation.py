"""Inflating or flattening a folded surface for display, so that its sulci can be seen into.

In shapes, V counts a mesh's vertices and F its triangles. A *patch* is an open piece of surface,
with a long border for its area.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.special import ive

from ..geometry import Sheet
from ..records import Array

_INFLATION_STEPS, _BASELINE_STEPS = 1 / 90, 1 / 900
"""Steps of smoothing per vertex of the mesh, so that coarse and fine meshes open alike.

The first gives the inflated surface, and the second the baseline for the heights of folds.
"""
_BASELINE_MM2 = 100
"""For a patch's baseline: steps times squared edge, since its vertex count tells no fineness."""
_ROUNDING = 0.35
_PATCH_BORDER = 6
"""The squared border over the area, above which a sheet is a patch and is flattened.

That ratio is 2 pi for half a sphere, and 4 pi for a disc.
"""
_LANDMARKS = 24


class DisplaySheet(NamedTuple):
    """A surface as it is drawn: inflated, or lying flat."""

    points: Array
    """The vertices' positions, [V, 3]. A flat sheet has x across, y up, and a z of 0."""
    triangles: Array
    """The corners of each triangle, [F, 3], anticlockwise as seen from outside."""
    normals: Array
    """The outward unit normal at each vertex, [V, 3]."""
    heights: Array
    """How far the folded sheet stood above its surroundings, in mm, [V]. Sulci are negative."""
    face_on: str = ""
    """For a flat sheet, the words that say how it was laid flat; empty for an inflated one."""


def open_out(sheet: Sheet) -> DisplaySheet:
    """Prepare a sheet for display: turn a plane face on, unfold a patch, or else inflate it."""
    points, triangles = sheet.coordinates.astype(float), sheet.triangles
    points -= points.mean(axis=0)
    spreads, axes = np.linalg.eigh(points.T @ points)
    if spreads[0] <= 1e-6 * spreads[2]:
        flat, names = _project_face_on(points, axes[:, 0] * np.sign(max(axes[:, 0], key=abs)))
        words = f"face on, {names[0]} to the right and {names[1]} upwards"
        return _flat_sheet(flat, triangles, np.zeros(len(points)), words)

    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    sides = sparse.csr_array((np.ones(triangles.size), ends), shape=(len(points),) * 2)
    edges = sparse.csr_array(sides + sides.T)
    lengths = edges.tocoo(copy=True)
    is_border = lengths.data == 1
    lengths.data = np.linalg.norm(points[lengths.row] - points[lengths.col], axis=1)
    is_patch = (lengths.data[is_border].sum() / 2) ** 2 > _PATCH_BORDER * sheet.areas.sum()
    if is_patch and connected_components(edges)[0] == 1:
        # It has no inside, so only the order of its triangles' corners tells which side is out.
        steps = min(_BASELINE_MM2 / sheet.spacing**2, len(points) * _INFLATION_STEPS * 3)
        heights = _fold_heights(
            points, _smooth_points(edges, points, np.array([steps]))[0], triangles
        )
        seen, _ = _project_face_on(points, _face_normals(points, triangles).sum(axis=0))
        return _flat_sheet(_unfold(lengths.tocsr(), seen), triangles, heights, "unfolded")

    inflated, baseline = _smooth_points(
        edges, points, len(points) * np.array([_INFLATION_STEPS, _BASELINE_STEPS])
    )
    triangles = _orient_outwards(inflated, triangles, is_consistent=sides.max() == 1)
    inflated, heights = (
        _restore_proportions(inflated, points),
        _fold_heights(points, baseline, triangles),
    )
    return DisplaySheet(inflated, triangles, _vertex_normals(inflated, triangles), heights)


def _fold_heights(points: Array, baseline: Array, triangles: Array) -> Array:
    """Return how far `points` lie outside their smoothed `baseline`, less the median: [V], mm."""
    heights = np.einsum("vk,vk->v", points - baseline, _vertex_normals(baseline, triangles))
    return np.asarray(heights - np.median(heights))


def _smooth_points(edges: sparse.csr_array, points: Array, steps: Array) -> Array:
    """Smooth `points`, [V, 3], by diffusion along the mesh's adjacency matrix `edges`, [V, V].

    `steps` are diffusion times, in steps of averaging over neighbours, and the result has the
    points after each, [len(steps), V, 3]. A Chebyshev series needs only a few times the root of
    that many products.
    """
    linked = sparse.csr_array(edges + 1e-9 * sparse.eye_array(len(points)))
    mean = sparse.diags_array(1 / linked.sum(axis=1)) @ linked
    before, term = points, mean @ points
    totals = [ive(0, count) * points for count in steps]
    for order in range(1, int(4.5 * np.sqrt(steps.max())) + 5):
        for total, weight in zip(totals, 2 * ive(order, steps), strict=True):
            if weight > 1e-7:
                total += weight * term
        before, term = term, 2 * (mean @ term) - before
    return np.array(totals)


def _restore_proportions(inflated: Array, points: Array) -> Array:
    """Make an `inflated` surface rounder, and stretch it to the extent of the original `points`.

    Smoothing alone thins a hemisphere and sharpens its poles.
    """
    low, high = inflated.min(axis=0), inflated.max(axis=0)
    unit = (2 * inflated - low - high) / np.maximum(high - low, 1e-9)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 0.2) ** _ROUNDING
    return np.asarray(unit * np.ptp(points, axis=0) / np.maximum(np.ptp(unit, axis=0), 1e-9))


def _unfold(lengths: sparse.csr_array, seen: Array) -> Array:
    """Flatten a patch by landmark multidimensional scaling, to [V, 2].

    Distances from a few vertices, along edges of these `lengths`, are kept as well as they can be.
    The result is turned to match the projection `seen`, [V, 2].
    """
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


def _project_face_on(points: Array, normal: Array) -> tuple[Array, str]:
    """Project `points` along `normal`, to [V, 2], and name the axes nearest to across and up."""
    nearest = int(np.abs(normal).argmax())
    names = "xyz".replace("xyz"[nearest], "")
    normal = normal / np.linalg.norm(normal) if normal.any() else np.eye(3)[nearest]
    up = np.eye(3)["xyz".index(names[1])]
    across = np.cross(up, normal)
    across /= np.linalg.norm(across)
    up = np.cross(normal, across)
    across *= np.sign(across["xyz".index(names[0])])
    return points @ np.column_stack([across, up]), names


def _flat_sheet(flat: Array, triangles: Array, heights: Array, words: str) -> DisplaySheet:
    """Build a `DisplaySheet` from points in a plane, [V, 2], with all triangles facing up.

    `words` become its `face_on`.
    """
    points = np.pad(flat, ((0, 0), (0, 1)))
    triangles = _flip_triangles(triangles, _face_normals(points, triangles)[:, 2] < 0)
    return DisplaySheet(points, triangles, np.tile([0.0, 0, 1], (len(points), 1)), heights, words)


def _orient_outwards(points: Array, triangles: Array, is_consistent: bool) -> Array:
    """Order the corners so that the triangles of a rounded surface face away from the origin.

    If their order `is_consistent` already, they are flipped all together or not at all.
    """
    outwards = np.einsum("fk,fk->f", _face_normals(points, triangles), points[triangles[:, 0]])
    return _flip_triangles(triangles, (outwards.sum() if is_consistent else outwards) < 0)


def _flip_triangles(triangles: Array, flags: Array) -> Array:
    """Reverse the corners of the triangles where `flags`, [F] or a single one, is true."""
    return np.where(np.reshape(flags, (-1, 1)), triangles[:, ::-1], triangles)


def _face_normals(points: Array, triangles: Array) -> Array:
    """Return each triangle's normal, [F, 3], whose length is twice its area."""
    first, second, third = points[triangles.T]
    return np.cross(second - first, third - first)


def _vertex_normals(points: Array, triangles: Array) -> Array:
    """Return each vertex's unit normal, [V, 3]: the area-weighted mean of its triangles'."""
    faces = np.repeat(_face_normals(points, triangles), 3, axis=0)
    sums = np.column_stack(
        [np.bincount(triangles.ravel(), component, len(points)) for component in faces.T]
    )
    return np.asarray(sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-30))
