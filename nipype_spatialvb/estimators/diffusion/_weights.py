"""The graph on which a prior diffuses."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...geometry import Space, Volume
from ...noise import least_squares_inverse
from ...records import Array

_THINNEST = 0.15
"""Neighbours that reach less far in some direction, as across a sheet, give no slope along it."""


def weighted_laplacian(space: Space, images: Array | None) -> sparse.csr_array:
    """Edges weigh exp(-ds^2), with ds one voxel, or the distance over the surface of `images`."""
    if isinstance(space, Volume):
        rises = np.zeros((3, 1)) if images is None else _squared_rises(space, images)
        return space.graph(np.exp(-1 - rises)).laplacian()
    graph = space.graph()
    edges = graph.adjacency.tocoo(copy=True)
    edges.data *= np.exp(-1 - (0 if images is None else _rises_along(edges, space, images)))
    return replace(graph, adjacency=edges.tocsr()).laplacian()


def _metric(images: Array) -> Array:
    return least_squares_inverse(np.atleast_2d(np.cov(images, bias=True)))


def _squared_rises(grid: Volume, images: Array) -> Array:
    """[3, N]: from each voxel to the next, in the metric of the images' covariance (eq. A.17).

    The slope is the mean of the central differences at the two ends. The plain difference along an
    edge would cut the graph wherever the noise happens to be rough.
    """
    metric, own, rises = _metric(images), np.arange(grid.n_voxels), []
    for pair in zip(*grid.axis_neighbours(), strict=True):
        after, before = (np.where(others < 0, own, others) for others in pair)
        span = np.maximum((after != own).astype(int) + (before != own), 1)
        slopes = (images[:, after] - images[:, before]) / span
        slopes = (slopes + slopes[:, after]) / 2
        rises.append(np.einsum("kn,kn->n", slopes, metric @ slopes))
    return np.array(rises)


def _rises_along(edges: sparse.coo_array, space: Space, images: Array) -> Array:
    """The same for each edge without a grid. A voxel's slope is fitted to all its neighbours."""
    positions = space.positions()
    steps = positions[edges.col] - positions[edges.row]
    where, shape = (edges.row, np.arange(edges.nnz)), (space.n_voxels, edges.nnz)
    weights = edges.data / np.maximum(np.square(steps).sum(axis=1), 1e-12)
    summed = sparse.csr_array((weights, where), shape=shape)
    spreads = (summed @ (steps[:, :, None] * steps[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
    inverses, slopes = np.linalg.pinv(spreads, _THINNEST, hermitian=True), []
    for image in images:
        pulls = summed @ (steps * (image[edges.col] - image[edges.row])[:, None])
        gradients = np.einsum("nij,nj->ni", inverses, pulls)
        slopes.append(np.einsum("ei,ei->e", gradients[edges.row] + gradients[edges.col], steps) / 2)
    return np.asarray(np.einsum("ke,ke->e", slopes, _metric(images) @ slopes))
