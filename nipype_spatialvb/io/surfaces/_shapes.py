"""Judging from its coordinates and triangles whether a mesh is sound, and its shape and side."""

import numpy as np

from ...geometry import Sheet
from ...records import Array
from ._hemispheres import LEFT, RIGHT

_SAMPLE = 4000
_LEAST_FOLDING = 1.15
"""A folded cortex's least area over that of its convex hull. An average brain has 1.35."""
_MOST_CROWDED = 0.01
"""The share of edges that may have more than two triangles."""


def mesh_fault(points: Array, triangles: Array) -> str | None:
    """Say what is wrong with `points` [vertices, 3] and `triangles` [faces, 3], if anything."""
    if points.shape[1:] != (3,) or points.dtype.kind not in "iuf" or not np.isfinite(points).all():
        return "its coordinates are not three finite numbers for each vertex"
    if triangles.shape[1:] != (3,) or not len(triangles) or (triangles % 1 != 0).any():
        return "its triangles are not three whole numbers each"
    if triangles.min() < 0 or triangles.max() >= len(points):
        return (
            f"its triangles name the vertices {triangles.min()} to {triangles.max()}, and it has "
            f"0 to {len(points) - 1}"
        )
    ends = triangles.astype(np.int64).ravel(), np.roll(triangles, 1, 1).astype(np.int64).ravel()
    if (ends[0] == ends[1]).any():
        return "some of its triangles have one vertex twice"
    uses = np.unique(np.minimum(*ends) * len(points) + np.maximum(*ends), return_counts=True)[1]
    if np.mean(uses > 2) > _MOST_CROWDED:
        return "many of its edges belong to more than two triangles"
    if 2 * np.count_nonzero(np.bincount(ends[0])) < len(points):
        return "most of its vertices are in no triangle"
    step = 1 + len(ends[0]) // _SAMPLE
    edge = np.median(np.linalg.norm(points[ends[0][::step]] - points[ends[1][::step]], axis=1))
    if not edge:
        return "most of its edges have no length"
    if len(points) > 100 and edge > 0.7 * np.linalg.norm(points.std(axis=0)):
        return "its triangles join vertices that lie far apart, as if they were of another mesh"
    return None


def shape_of(sheet: Sheet, is_said_anatomical: bool) -> str:
    """Classify a mesh as ``a sphere``, ``inflated`` or ``flat``, or return empty for any other.

    A mesh whose metadata call it anatomical is never taken as inflated.
    """
    used = np.unique(sheet.triangles)  # a flat map leaves the vertices of its cuts where they were
    points = sheet.coordinates[used[:: 1 + len(used) // _SAMPLE]].astype(float)
    points -= points.mean(axis=0)
    widths = np.linalg.svd(points, compute_uv=False)
    if widths[-1] < 1e-4 * widths[0]:
        return "flat"
    if len(sheet.triangles) != 2 * len(sheet.coordinates) - 4:  # it is not closed
        return ""
    squares = np.square(points).sum(axis=1)
    centre = np.linalg.lstsq(np.column_stack([2 * points, np.ones(len(points))]), squares, None)[0]
    radii = np.linalg.norm(points - centre[:3], axis=1)
    if radii.std() < 0.01 * radii.mean():
        return "a sphere"
    if is_said_anatomical:
        return ""
    from scipy.spatial import ConvexHull

    return "inflated" if sheet.areas.sum() < _LEAST_FOLDING * ConvexHull(points).area else ""


def side_of(sheet: Sheet) -> str:
    """Return the hemisphere on whose side of x = 0 a mesh lies, or empty if that is unclear.

    Only a mesh that has a hemisphere's size, and its inner face near x = 0, is judged.
    """
    low, high = np.percentile(sheet.coordinates, (1, 99), axis=0)
    width, length, height = high - low
    if not (40 < width < 90 and 110 < length < 220 and 70 < height < 150):
        return ""
    return LEFT if abs(high[0]) < 15 else RIGHT if abs(low[0]) < 15 else ""
