"""The graph on which a prior diffuses."""

import numpy as np
from scipy import sparse

from ...geometry import Volume
from ...noise import least_squares_inverse
from ...records import Array


def weighted_laplacian(grid: Volume, images: Array | None) -> sparse.csr_array:
    """Edges weigh exp(-ds^2), with ds one voxel, or the distance over the surface of `images`."""
    rises = np.zeros((3, 1)) if images is None else _squared_rises(grid, images)
    return grid.graph(np.exp(-1 - rises)).laplacian()


def _squared_rises(grid: Volume, images: Array) -> Array:
    """[3, N]: from each voxel to the next, in the metric of the images' covariance (eq. A.17).

    The slope is the mean of the central differences at the two ends. The plain difference along an
    edge would cut the graph wherever the noise happens to be rough.
    """
    metric = least_squares_inverse(np.atleast_2d(np.cov(images, bias=True)))
    own, rises = np.arange(grid.n_voxels), []
    for pair in zip(*grid.axis_neighbours(), strict=True):
        after, before = (np.where(others < 0, own, others) for others in pair)
        span = np.maximum((after != own).astype(int) + (before != own), 1)
        slopes = (images[:, after] - images[:, before]) / span
        slopes = (slopes + slopes[:, after]) / 2
        rises.append(np.einsum("kn,kn->n", slopes, metric @ slopes))
    return np.array(rises)
