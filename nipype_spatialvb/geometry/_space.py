"""What every kind of space can tell about its voxels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Array
from .._errors import InputError

if TYPE_CHECKING:
    from ._volume import Volume


@dataclass(frozen=True, eq=False)
class Graph:
    adjacency: sparse.csr_array
    """[N, N] and symmetric: the weight of the edge between two voxels, or 0 if there is none."""
    interior_degree: int
    """Neighbours of a voxel away from the boundary: 4 in a slice, 6 in a volume."""
    degrees: Array | None = None
    """If they differ: each voxel's sum of weights, with those to voxels that are not analysed."""

    def full_degrees(self) -> Array:
        if self.degrees is None:
            return np.full(self.n_voxels, float(self.interior_degree))
        return self.degrees

    @property
    def n_voxels(self) -> int:
        return int(self.adjacency.shape[0])

    def laplacian(self) -> sparse.csr_array:
        """Degrees less edge weights: the Laplacian with a free boundary."""
        return sparse.csr_array(sparse.diags_array(self.adjacency.sum(axis=1)) - self.adjacency)


class Diffusion(NamedTuple):
    """One step of a smoothing that stays within a space, and is equally wide in all directions."""

    graph: Graph
    """Its weights are the shares of their values that two neighbours exchange."""
    rates: Array
    """That share, for each direction in which the space extends."""
    coordinates: Array
    """[directions, N], in units in which a step spreads a point to a variance of 2."""
    inverse_squares: float | Array
    """One over the squared distance in mm between neighbours, summed over the directions."""
    curved_spreads: Callable[[Sequence[int]], Array] | None = None
    """Gives `unbounded_spreads`, if the space is not flat."""

    def unbounded_spreads(self, steps: Sequence[int]) -> Array:
        """[steps, N]: the total variance to which they would spread a point without a mask."""
        if self.curved_spreads:
            return self.curved_spreads(steps)
        return np.outer(steps, np.full(self.graph.n_voxels, 2 * len(self.coordinates)))


class Space(ABC):
    """N voxels in a fixed order. A map is an array whose last axis runs over them."""

    noun = "voxel"
    """What users call one."""

    @property
    @abstractmethod
    def n_voxels(self) -> int: ...

    @abstractmethod
    def positions(self) -> Array:
        """Each voxel's x, y and z in mm, [N, 3]."""

    @abstractmethod
    def extents(self) -> Array:
        """The room that each voxel takes up, [N]; in cubic mm, or on a surface in square mm."""

    @abstractmethod
    def describe_voxels(self) -> str:
        """Their size, for a methods paragraph."""

    @abstractmethod
    def voxel_at(self, point: Sequence[float]) -> int:
        """The voxel that holds a point in mm. Raises InputError if there is none."""

    @abstractmethod
    def graph(self) -> Graph:
        """The nearest neighbours, joined by edges of weight 1 on a grid, and about 1 on a mesh."""

    @abstractmethod
    def diffusion(self, total_rate: float) -> Diffusion:
        """With rates that add up to `total_rate` over the directions."""

    @abstractmethod
    def select(self, voxels: Array) -> "Space":
        """The space of some voxels, given as flags [N] or as rising numbers."""

    @abstractmethod
    def whole(self) -> "Space":
        """The space of all voxels that the images have, whether they are analysed or not."""

    @abstractmethod
    def matches(self, other: "Space") -> bool:
        """Whether it has the same voxels in the same places."""

    @abstractmethod
    def image(self, values: Array, dtype: type = np.float32) -> Any:
        """A map [N], or several [maps, N], as a nibabel image that is 0 at all other voxels."""

    def structures(self) -> Array:
        """Each voxel's structure, as in ``CORTEX_LEFT``; empty text in a volume."""
        return np.full(self.n_voxels, "")

    def vertex_numbers(self) -> Array:
        """Each one's number on its surface, or -1 if it is in a volume."""
        return np.full(self.n_voxels, -1)

    def distances_from(self, point: Sequence[float]) -> Array:
        """In mm, in a straight line."""
        return np.asarray(np.linalg.norm(self.positions() - point, axis=1))

    def connected_sets(self) -> Array:
        """A number for each voxel, shared by those that a chain of neighbours joins."""
        return np.asarray(connected_components(self.graph().adjacency, directed=False)[1])

    def scattered_groups(self, count: int) -> Array:
        """Each voxel's group, of at most `count`, with a group's voxels far apart."""
        from scipy.spatial import KDTree

        return np.asarray(np.argsort(KDTree(self.positions(), leafsize=1).indices) % count)

    def straight_lines(self) -> list[tuple[float, Array]]:
        """For each axis, if there are any: its step in mm, and all rows of 3 voxels, [3, n]."""
        return []

    @property
    def slice_capacity(self) -> int:
        """The most voxels that one slice could hold."""
        return self.n_voxels

    def grid(self, needed_by: str) -> "Volume":
        """For code that works only on a regular grid. The error names it as `needed_by`."""
        raise InputError(f"{needed_by} needs voxels on a grid. Give a volume.")
