"""`Space`, the interface that volumes and surfaces share, and the graphs that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Array


@dataclass(frozen=True, eq=False)
class Graph:
    """The weighted graph that joins each of N voxels to its neighbours."""

    adjacency: sparse.csr_array
    """The weight of the edge between two voxels, or 0 if there is none; [N, N] and symmetric."""
    interior_degree: int
    """The number of neighbours of a voxel away from the boundary: 4 in a slice, 6 in a volume."""
    degrees: Array | None = None
    """The `full_degrees`, [N], or None if they all equal `interior_degree`."""

    def full_degrees(self) -> Array:
        """Return each voxel's sum of weights, [N], counting edges to unanalysed voxels too."""
        if self.degrees is None:
            return np.full(self.n_voxels, float(self.interior_degree))
        return self.degrees

    @property
    def n_voxels(self) -> int:
        """The number of voxels, N."""
        return int(self.adjacency.shape[0])

    def laplacian(self) -> sparse.csr_array:
        """Return the Laplacian with a free boundary, [N, N]: row sums less the edge weights."""
        return sparse.csr_array(sparse.diags_array(self.adjacency.sum(axis=1)) - self.adjacency)


class Diffusion(NamedTuple):
    """One step of a smoothing that stays within a space, and is equally wide in all directions."""

    graph: Graph
    """The neighbours. An edge's weight is the share of their values that its ends exchange."""
    rates: Array
    """The share that neighbours exchange along each direction of the space, [directions]."""
    coordinates: Array
    """The voxels' positions, [directions, N], in units in which a step adds a variance of 2."""
    inverse_squares: float | Array
    """The sum over directions of 1 / (mm between neighbours)^2; [N] if it varies by voxel."""
    curved_spreads: Callable[[Sequence[int]], Array] | None = None
    """The function that computes `unbounded_spreads`, if the space is not flat."""

    def unbounded_spreads(self, steps: Sequence[int]) -> Array:
        """Return how far each number of `steps` would spread a point if there were no mask.

        The result is [steps, N]: the variance summed over directions, in the units of
        `coordinates`.
        """
        if self.curved_spreads:
            return self.curved_spreads(steps)
        return np.outer(steps, np.full(self.graph.n_voxels, 2 * len(self.coordinates)))


class Space(ABC):
    """The N analysed voxels in a fixed order, with their positions and neighbours.

    A map is an array whose last axis runs over them. The code says "voxel" for a vertex too.
    """

    noun = "voxel"
    """What messages and pages call one voxel of this kind of space."""

    @property
    @abstractmethod
    def n_voxels(self) -> int:
        """The number of analysed voxels, N."""

    @abstractmethod
    def positions(self) -> Array:
        """Return each voxel's x, y and z in mm, [N, 3]."""

    @abstractmethod
    def extents(self) -> Array:
        """Return each voxel's volume in cubic mm or, on a surface, its area in square mm, [N]."""

    @abstractmethod
    def describe_voxels(self) -> str:
        """Word the size of the voxels, for a methods paragraph."""

    @abstractmethod
    def voxel_at(self, point: Sequence[float]) -> int:
        """Return the number of the voxel at `point`, in mm. Raise `InputError` if there is none."""

    @abstractmethod
    def graph(self) -> Graph:
        """Return the graph of nearest neighbours. Weights are 1 on a grid, about 1 on a mesh."""

    @abstractmethod
    def diffusion(self, total_rate: float) -> Diffusion:
        """Return one step of smoothing, whose rates add up to `total_rate` over the directions.

        A rate is the share of its value that a voxel exchanges with one neighbour in a step.
        """

    @abstractmethod
    def select(self, voxels: Array) -> "Space":
        """Return the space of some `voxels`, given as a boolean mask [N] or as rising numbers."""

    @abstractmethod
    def whole(self) -> "Space":
        """Return the space of all voxels that the images have, whether analysed or not."""

    @abstractmethod
    def matches(self, other: "Space") -> bool:
        """Tell whether `other` has the same voxels in the same places."""

    @abstractmethod
    def image(self, values: Array, dtype: type = np.float32) -> Any:
        """Turn a map [N], or several [maps, N], into a nibabel image that is 0 elsewhere."""

    def structures(self) -> Array:
        """Return each voxel's structure, such as ``CORTEX_LEFT``, [N]; empty text in a volume."""
        return np.full(self.n_voxels, "")

    def vertex_numbers(self) -> Array:
        """Return each voxel's vertex number on its surface, [N], or -1 if it is in a volume."""
        return np.full(self.n_voxels, -1)

    def distances_from(self, point: Sequence[float]) -> Array:
        """Return each voxel's straight-line distance from `point`, in mm, [N]."""
        return np.asarray(np.linalg.norm(self.positions() - point, axis=1))

    def connected_sets(self) -> Array:
        """Label the connected components of the graph, and return each voxel's label, [N]."""
        return np.asarray(connected_components(self.graph().adjacency, directed=False)[1])

    def scattered_groups(self, count: int) -> Array:
        """Split the voxels into at most `count` groups whose members lie far apart.

        The result is each voxel's group, [N].
        """
        from scipy.spatial import KDTree

        return np.asarray(np.argsort(KDTree(self.positions(), leafsize=1).indices) % count)

    def straight_lines(self) -> list[tuple[float, Array]]:
        """List the triples of consecutive voxels along each axis; a surface has no axes.

        For each axis there is a pair: the voxels' length along it in mm, and the indices of the
        previous, middle and next voxel of each triple, [3, triples].
        """
        return []

    @property
    def slice_capacity(self) -> int:
        """The number of voxels in one slice of the grid, analysed or not; N if there is no grid."""
        return self.n_voxels
