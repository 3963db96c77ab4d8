"""Which voxels are neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._records.arrays import Array


@dataclass(frozen=True, eq=False)
class Graph:
    adjacency: sparse.csr_array
    interior_degree: int
    """Neighbours of a voxel away from the boundary: 4 in a slice, 6 in a volume."""

    @property
    def n_voxels(self) -> int:
        return int(self.adjacency.shape[0])


def neighbours_at(indices: Array, steps: Array) -> Array:
    """[steps, N]: the number of the voxel at each step of up to one voxel per axis, or -1."""
    indices = indices - indices.min(axis=0)
    number = np.full(indices.max(axis=0) + 2, -1, dtype=np.int32)
    number[tuple(indices.T)] = np.arange(len(indices))
    return np.stack([number[tuple((indices + step).T)] for step in steps])


def lattice_graph(indices: Array, weights: Array | None = None) -> Graph:
    """Join voxels that share a face. `indices` is [N, 3].

    Edges weigh 1, or as given for each axis and the voxel at their lower end, [3, N] or [3, 1].
    """
    n_voxels, following = len(indices), neighbours_at(indices, np.eye(3, dtype=int))
    joined = following >= 0
    rows = np.nonzero(joined)[1]
    values = (
        np.ones(len(rows)) if weights is None else np.broadcast_to(weights, joined.shape)[joined]
    )
    edges = sparse.csr_array(
        (values, (rows.astype(np.int32), following[joined])), shape=(n_voxels, n_voxels)
    )
    dimensions = int(joined.any(axis=1).sum())
    return Graph(edges + edges.T, max(2 * dimensions, 1))


def laplacian(weights: sparse.csr_array) -> sparse.csr_array:
    """Degrees less edge weights: the Laplacian with a free boundary."""
    return sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def incidence(laplacian: sparse.csr_array) -> sparse.csr_array:
    """[N, edges], which times its transpose gives the Laplacian."""
    edges = sparse.triu(laplacian, k=1, format="coo")
    roots, numbers = np.sqrt(-edges.data), np.arange(edges.nnz)
    where = np.append(edges.row, edges.col), np.tile(numbers, 2)
    return sparse.csr_array((np.append(roots, -roots), where), (edges.shape[0], edges.nnz))


def unit_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Scale rows and columns alike to a diagonal of ones; a zero row stays zero."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = matrix.copy()
    scaled.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return scaled
