"""Matrices that are made from a graph Laplacian."""

import numpy as np
from scipy import sparse


def incidence(laplacian: sparse.csr_array) -> sparse.csr_array:
    """Return the weighted incidence matrix G, [N, edges], for which G G' is the `laplacian`."""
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
