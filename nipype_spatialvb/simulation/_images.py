"""True effect images and masks."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import spsolve

from .._records.arrays import Array
from .._records.space import Space

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def ellipsoid_space(shape: tuple[int, int, int], voxel_size: float = 3.0) -> Space:
    """A brain-like mask that fills about a third of the grid, centred on the origin."""
    centre = (np.array(shape) - 1) / 2
    offsets = (np.indices(shape).T - centre) / (0.435 * np.array(shape))
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = -voxel_size * centre
    return Space((offsets**2).sum(axis=-1).T <= 1, affine)


def gaussian_blob(indices: Array, centre: Sequence[float] | Array, fwhm: float) -> Array:
    """Peak 1; `fwhm` is in voxels."""
    distances = np.linalg.norm(indices - np.asarray(centre), axis=1)
    return np.asarray(np.exp(-0.5 * (distances * FWHM_PER_SIGMA / fwhm) ** 2))


def sample_laplacian_prior(indices: Array, precision: float, rng: np.random.Generator) -> Array:
    """One image from the prior of Penny et al. 2005: white noise passed through inv(L)."""
    from ..spatial._graph import lattice_graph
    from ..spatial._priors import GraphPriors

    factor = GraphPriors(lattice_graph(indices)).build("laplacian").operator.factor
    return np.asarray(spsolve(factor.tocsc(), rng.normal(0, precision**-0.5, len(indices))))
