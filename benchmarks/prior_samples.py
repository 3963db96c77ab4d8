"""True images for the simulations of the papers."""

import numpy as np
from scipy.sparse.linalg import spsolve

from nipype_spatialvb.estimators._priors import build_prior
from nipype_spatialvb.geometry import Space
from nipype_spatialvb.records import Array
from nipype_spatialvb.spatial import GraphPriors


def sample_laplacian_prior(space: Space, precision: float, rng: np.random.Generator) -> Array:
    """One image from the prior of Penny et al. 2005: white noise passed through inv(L)."""
    factor = build_prior("laplacian", GraphPriors(space.graph())).operator.factor
    return np.asarray(spsolve(factor.tocsc(), rng.normal(0, precision**-0.5, space.n_voxels)))
