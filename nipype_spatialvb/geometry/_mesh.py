"""Vertices of one cortical surface. Neighbours share an edge, so a sulcus keeps its banks apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._errors import InputError
from ._sheet import Sheet
from ._space import Diffusion, Graph, Space

_MOST_EXCHANGED = 0.9
"""The largest share of a vertex's value that one step of diffusion may move to its neighbours."""
_DEGREE_INFLATION = 1.001
"""A factor on the degrees, which keeps the fixed Laplacian of a closed surface invertible."""


@dataclass(frozen=True, eq=False)
class Mesh(Space):
    """The analysed vertices of one surface, in the sheet's `order` and not in the file's."""

    noun = "vertex"

    sheet: Sheet
    """The whole surface, of V vertices."""
    mask: Array
    """A boolean array that is true at the analysed vertices, [V]."""
    structure: str = ""
    """CIFTI's name for it without the prefix, such as ``CORTEX_LEFT``; empty if unknown."""

    @cached_property
    def vertices(self) -> Array:
        """Each voxel's vertex number in the file, [N]."""
        return np.asarray(self.sheet.order[self.mask[self.sheet.order]])

    @property
    def n_voxels(self) -> int:
        return len(self.vertices)

    def positions(self) -> Array:
        return np.asarray(self.sheet.coordinates[self.vertices], float)

    def extents(self) -> Array:
        return np.asarray(self.sheet.areas[self.vertices])

    def describe_voxels(self) -> str:
        return f"a surface with edges of about {self.sheet.spacing:.2g} mm"

    def voxel_at(self, point: Sequence[float]) -> int:
        distances = self.distances_from(point)
        if distances.min(initial=np.inf) > 2 * self.sheet.spacing:
            raise InputError(
                f"The point {list(point)} lies near no analysed vertex. Give x, y and z in mm, on "
                "the surface."
            )
        return int(distances.argmin())

    def graph(self) -> Graph:
        degrees = _DEGREE_INFLATION * self.sheet.degrees[self.vertices]
        return Graph(
            self._restrict_to_mask(self.sheet.weights),
            4,
            np.maximum(degrees, _DEGREE_INFLATION - 1),
        )

    def diffusion(self, total_rate: float) -> Diffusion:
        """Return one step of smoothing, whose rates follow the sheet's edge weights.

        They are scaled to add up to `total_rate` at the median vertex.
        """
        rates = self.sheet.weights.tocoo(copy=True)
        totals = self.sheet.weights.sum(axis=1)
        factor = 2 * total_rate / np.median(self.sheet.degrees)
        busiest = np.maximum(totals[rates.row], totals[rates.col])
        rates.data *= np.minimum(factor, _MOST_EXCHANGED / busiest)
        points = self.sheet.coordinates.astype(float)
        squares = np.square(points[rates.row] - points[rates.col]).sum(axis=1)
        variance = np.median(np.bincount(rates.row, rates.data * squares, len(points))) / 2
        whole, points = Graph(rates.tocsr(), 4), points / np.sqrt(variance / 2)
        return Diffusion(
            Graph(self._restrict_to_mask(whole.adjacency), 4),
            np.full(2, total_rate / 2),
            points[self.vertices].T,
            2 * total_rate / variance,
            partial(self._unmasked_spreads, whole, points),
        )

    def select(self, voxels: Array) -> "Mesh":
        mask = np.zeros_like(self.mask)
        mask[self.vertices[voxels]] = True
        return replace(self, mask=mask)

    def whole(self) -> "Mesh":
        return replace(self, mask=np.ones_like(self.mask))

    def matches(self, other: Space) -> bool:
        return (
            isinstance(other, Mesh)
            and self.structure == other.structure
            and np.array_equal(self.vertices, other.vertices)
            and np.allclose(self.positions(), other.positions(), rtol=0, atol=1e-3)
        )

    def image(self, values: Array, dtype: type = np.float32) -> Any:
        """Turn maps into a GIFTI image. It is float32 whatever `dtype`, as GIFTI requires."""
        from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

        rows = self.to_file_order(np.atleast_2d(values).astype(np.float32))
        name = self.structure.title().replace("_", "")
        meta = GiftiMetaData({"AnatomicalStructurePrimary": name} if name else {})
        return GiftiImage(meta=meta, darrays=[GiftiDataArray(row) for row in rows])

    def structures(self) -> Array:
        return np.full(self.n_voxels, self.structure)

    def vertex_numbers(self) -> Array:
        return self.vertices

    # For reading and writing files, and for pictures.

    def to_values(self, data: Array) -> Array:
        """Take the analysed vertices from data in the file's order: [..., V] to [..., N]."""
        return data.take(self.vertices, axis=-1)

    def to_file_order(self, values: Array, fill: float = 0) -> Array:
        """Put maps in the file's order, with `fill` outside the mask: [..., N] to [..., V]."""
        data = np.full(values.shape[:-1] + self.mask.shape, fill, values.dtype)
        data[..., self.vertices] = values
        return data

    def _restrict_to_mask(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Take the rows and columns of the analysed vertices: [V, V] to [N, N]."""
        return sparse.csr_array(matrix[self.vertices][:, self.vertices].sorted_indices())

    def _unmasked_spreads(self, whole: Graph, points: Array, steps: Sequence[int]) -> Array:
        """Compute `Diffusion.unbounded_spreads`, [steps, N], by diffusing on the `whole` sheet.

        `points`, [V, 3], are the vertices in the units of `Diffusion.coordinates`. Folds shorten
        straight distances as a mask does, but take no neighbours away. So the spread that the
        folded sheet allows is the reference, and not that of a plane.
        """
        step = sparse.eye_array(len(points)) - whole.laplacian()
        moments, spreads = np.column_stack([points, np.square(points).sum(axis=1)]), []
        for more in np.diff(steps, prepend=0):
            for _ in range(more):
                moments = step @ moments
            spreads.append(moments[:, -1] - np.square(moments[:, :-1]).sum(axis=1))
        return self.to_values(np.array(spreads))
