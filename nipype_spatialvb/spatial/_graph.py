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


def lattice_graph(indices: Array) -> Graph:
    """Join voxels that share a face. `indices` is [N, 3]; voxel size plays no part."""
    n_voxels = len(indices)
    indices = indices - indices.min(axis=0)
    number = np.full(indices.max(axis=0) + 2, -1, dtype=np.int32)
    number[tuple(indices.T)] = np.arange(n_voxels)
    following = np.stack([number[tuple((indices + step).T)] for step in np.eye(3, dtype=int)])
    joined = following >= 0
    rows = np.nonzero(joined)[1].astype(np.int32)
    edges = sparse.csr_array(
        (np.ones(len(rows)), (rows, following[joined])), shape=(n_voxels, n_voxels)
    )
    dimensions = int(joined.any(axis=1).sum())
    return Graph(edges + edges.T, max(2 * dimensions, 1))


def laplacian(weights: sparse.csr_array) -> sparse.csr_array:
    """Degrees less edge weights: the Laplacian with a free boundary."""
    return sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def unit_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Scale rows and columns alike to a diagonal of ones; a zero row stays zero."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = matrix.copy()
    scaled.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return scaled
