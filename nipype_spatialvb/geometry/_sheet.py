"""A triangulated surface, and how strongly its vertices are joined."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Array

_LEAST_WEIGHT, _MOST_WEIGHT = 0.01, 4.0
"""Bounds on an edge's weight, which is 0 opposite right angles and unbounded in a sliver."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A triangulated surface of V vertices and F triangles, with no mask."""

    coordinates: Array
    """The vertices' x, y and z in mm, [V, 3]."""
    triangles: Array
    """The vertex numbers of each triangle's corners, [F, 3]."""

    @cached_property
    def order(self) -> Array:
        """The vertex numbers, [V], sorted by z, then y, then x.

        A `Mesh` lists its voxels in this order, so that no result depends on how a file numbers the
        vertices.
        """
        return np.lexsort(self.coordinates.T)

    @cached_property
    def areas(self) -> Array:
        """Each vertex's area in square mm, [V]: a third of that of each triangle at it."""
        return self._sum_at_vertices(np.repeat(self._triangle_areas[:, None] / 3, 3, axis=1))

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The edge weights, [V, V]: each edge's cotangent weight, divided by a relative area.

        That is the larger of the areas of the edge's two vertices, over the median vertex's. On a
        square lattice the weights are 1 along the axes, as in a slice of a volume.
        """
        corners = self.triangles
        ends = np.sort([np.roll(corners, 1, axis=1), np.roll(corners, -1, axis=1)], axis=0)
        size, ends = len(self.coordinates), ends.reshape(2, -1).astype(np.int64)
        codes, edge, counts = np.unique(
            ends[0] * size + ends[1], return_inverse=True, return_counts=True
        )
        first, second = (end.astype(np.int32) for end in np.divmod(codes, size))
        cotangents = (
            self._corner_dot_products / np.maximum(2 * self._triangle_areas, 1e-12)[:, None]
        )
        values = np.bincount(edge, cotangents.ravel()) / counts
        areas = self.areas / self._turn_shares
        values *= np.median(areas) / np.maximum(np.maximum(areas[first], areas[second]), 1e-12)
        values = np.clip(values, _LEAST_WEIGHT, _MOST_WEIGHT) * (first != second)
        upper = sparse.csr_array((values, (first, second)), shape=(size, size))
        return sparse.csr_array(upper + upper.T)

    @cached_property
    def degrees(self) -> Array:
        """Each vertex's sum of edge `weights`, [V], raised at the border of the sheet.

        A border vertex lacks some neighbours, so it gets at least the median sum of the inner
        vertices, or 4 if there are none.
        """
        sums, is_inner = self.weights.sum(axis=1), self._turn_shares == 1
        typical = np.median(sums[is_inner]) if is_inner.any() else 4
        return np.asarray(np.where(is_inner, sums, np.maximum(sums, typical)))

    @cached_property
    def spacing(self) -> float:
        """The median length of an edge, in mm."""
        return float(np.median(np.linalg.norm(self._sides, axis=2)))

    @cached_property
    def _sides(self) -> Array:
        """The vectors from each triangle's corners to the next corner, [F, 3 corners, 3]."""
        points = self.coordinates[self.triangles].astype(float)
        return np.asarray(np.roll(points, -1, axis=1) - points)

    @property
    def _corner_dot_products(self) -> Array:
        """The dot product of the two sides that leave each corner of each triangle, [F, 3]."""
        return np.asarray(-np.einsum("fck,fck->fc", self._sides, np.roll(self._sides, 1, axis=1)))

    @cached_property
    def _triangle_areas(self) -> Array:
        """The area of each triangle in square mm, [F]."""
        normals = np.cross(self._sides[:, 0], self._sides[:, 1])
        return np.asarray(np.linalg.norm(normals, axis=1) / 2)

    @cached_property
    def _turn_shares(self) -> Array:
        """The share of a full turn that the triangles at a vertex fill, [V]; 1 off the border."""
        size, corners = len(self.coordinates), self.triangles
        where = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        sides = sparse.csr_array((np.ones(corners.size), where), shape=(size, size))
        is_border = ((sides + sides.T) == 1).sum(axis=1) > 0
        angles = self._sum_at_vertices(
            np.arctan2(2 * self._triangle_areas[:, None], self._corner_dot_products)
        )
        return np.where(is_border, np.clip(angles / (2 * np.pi), 0.1, 0.99), 1)

    def _sum_at_vertices(self, values: Array) -> Array:
        """Add up `values` at the triangles' corners, [F, 3], for each vertex, [V]."""
        return np.bincount(self.triangles.ravel(), values.ravel(), len(self.coordinates))
