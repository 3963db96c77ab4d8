"""A triangulated surface, and how strongly its vertices are joined."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Array

_LEAST_WEIGHT, _MOST_WEIGHT = 0.01, 4.0
"""An edge between right angles has none, and one of a sliver has almost any."""


@dataclass(frozen=True, eq=False)
class Sheet:
    coordinates: Array
    """[V, 3], in mm."""
    triangles: Array
    """[F, 3]: the numbers of their corners."""

    @cached_property
    def order(self) -> Array:
        """The vertices by their place, x fastest, so that no result depends on their numbers."""
        return np.lexsort(self.coordinates.T)

    @cached_property
    def areas(self) -> Array:
        """[V], in square mm: a third of each triangle at the vertex."""
        return self._at_corners(np.repeat(self._triangle_areas[:, None] / 3, 3, axis=1))

    @cached_property
    def weights(self) -> sparse.csr_array:
        """[V, V]: the cotangent weights of the Laplacian, over the relative area at the edge.

        On a square lattice they are 1 along the axes, as in a slice of a volume.
        """
        corners = self.triangles
        ends = np.sort([np.roll(corners, 1, axis=1), np.roll(corners, -1, axis=1)], axis=0)
        size, ends = len(self.coordinates), ends.reshape(2, -1).astype(np.int64)
        codes, edge, counts = np.unique(
            ends[0] * size + ends[1], return_inverse=True, return_counts=True
        )
        first, second = (own.astype(np.int32) for own in np.divmod(codes, size))
        cotangents = self._dots / np.maximum(2 * self._triangle_areas, 1e-12)[:, None]
        values = np.bincount(edge, cotangents.ravel()) / counts
        areas = self.areas / self._turns
        values *= np.median(areas) / np.maximum(np.maximum(areas[first], areas[second]), 1e-12)
        values = np.clip(values, _LEAST_WEIGHT, _MOST_WEIGHT) * (first != second)
        upper = sparse.csr_array((values, (first, second)), shape=(size, size))
        return sparse.csr_array(upper + upper.T)

    @cached_property
    def degrees(self) -> Array:
        """[V]: the sum of a vertex's weights if the sheet went on past its border."""
        own, is_inner = self.weights.sum(axis=1), self._turns == 1
        typical = np.median(own[is_inner]) if is_inner.any() else 4
        return np.asarray(np.where(is_inner, own, np.maximum(own, typical)))

    @cached_property
    def spacing(self) -> float:
        """The median length of an edge, in mm."""
        return float(np.median(np.linalg.norm(self._sides, axis=2)))

    @cached_property
    def _sides(self) -> Array:
        """[F, 3, 3]: from each corner to the next."""
        points = self.coordinates[self.triangles].astype(float)
        return np.asarray(np.roll(points, -1, axis=1) - points)

    @property
    def _dots(self) -> Array:
        """[F, 3]: of the two sides at each corner."""
        return np.asarray(-np.einsum("fck,fck->fc", self._sides, np.roll(self._sides, 1, axis=1)))

    @cached_property
    def _triangle_areas(self) -> Array:
        normals = np.cross(self._sides[:, 0], self._sides[:, 1])
        return np.asarray(np.linalg.norm(normals, axis=1) / 2)

    @cached_property
    def _turns(self) -> Array:
        """[V]: the share of a full turn that the triangles fill at the border, and 1 within."""
        size, corners = len(self.coordinates), self.triangles
        where = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        sides = sparse.csr_array((np.ones(corners.size), where), shape=(size, size))
        is_border = ((sides + sides.T) == 1).sum(axis=1) > 0
        angles = self._at_corners(np.arctan2(2 * self._triangle_areas[:, None], self._dots))
        return np.where(is_border, np.clip(angles / (2 * np.pi), 0.1, 0.99), 1)

    def _at_corners(self, values: Array) -> Array:
        return np.bincount(self.triangles.ravel(), values.ravel(), len(self.coordinates))
