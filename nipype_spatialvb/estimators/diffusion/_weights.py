"""Build the weighted graph on which a diffusion prior smooths."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...geometry import Space, Volume
from ...noise import least_squares_inverse
from ...records import Array

_THINNEST = 0.15
"""Neighbours that reach less far in some direction, as across a sheet, give no slope along it."""


def weighted_laplacian(space: Space, images: Array | None) -> sparse.csr_array:
    """Return the Laplacian of the graph of neighbours whose edges weigh exp(-ds^2).

    If `images` is None, ds is 1 and the graph is Euclidean. Otherwise it is geodesic: ds also grows
    with the change in `images`, [regressors, voxels], between the two voxels (their "rise"), so
    neighbours are tied weakly where the images are steep.
    """
    if isinstance(space, Volume):
        rises = np.zeros((3, 1)) if images is None else _squared_rises_on_grid(space, images)
        return space.graph(np.exp(-1 - rises)).laplacian()
    graph = space.graph()
    edges = graph.adjacency.tocoo(copy=True)
    edges.data *= np.exp(
        -1 - (0 if images is None else _squared_rises_on_edges(edges, space, images))
    )
    return replace(graph, adjacency=edges.tocsr()).laplacian()


def _metric(images: Array) -> Array:
    """Return the inverse of the images' covariance over voxels (Harrison et al. 2008, eq. A.17)."""
    return least_squares_inverse(np.atleast_2d(np.cov(images, bias=True)))


def _squared_rises_on_grid(grid: Volume, images: Array) -> Array:
    """Return the images' squared rise, in their `_metric`, to the next voxel on each axis: [3, N].

    The slope is the mean of the central differences at the two ends. The plain difference along an
    edge would cut the graph wherever the noise happens to be rough.
    """
    metric, voxels, rises = _metric(images), np.arange(grid.n_voxels), []
    for pair in zip(*grid.axis_neighbours(), strict=True):
        after, before = (np.where(others < 0, voxels, others) for others in pair)
        span = np.maximum((after != voxels).astype(int) + (before != voxels), 1)
        slopes = (images[:, after] - images[:, before]) / span
        slopes = (slopes + slopes[:, after]) / 2
        rises.append(np.einsum("kn,kn->n", slopes, metric @ slopes))
    return np.array(rises)


def _squared_rises_on_edges(edges: sparse.coo_array, space: Space, images: Array) -> Array:
    """Return the images' squared rise, in their `_metric`, along each of the `edges`.

    This serves a space without a grid. A voxel's gradient is fitted to all its neighbours, and an
    edge takes the mean of those at its ends.
    """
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
