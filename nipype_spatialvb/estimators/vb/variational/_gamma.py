"""Compute the free energy's terms for Gamma posteriors, which are given by shape and mean."""

import numpy as np
from scipy.special import digamma, gammaln

from ....options import GammaPrior
from ....records import Array


def expected_log(shape: float, mean: Array) -> Array:
    """Return E[log x] for a Gamma variable x with this `shape` and `mean`."""
    return np.asarray(digamma(shape) + np.log(mean / shape))


def divergence(shape: float, mean: Array, prior: GammaPrior) -> Array:
    """Return the KL divergence of a Gamma posterior from `prior` (Penny et al. 2007, eq. 38)."""
    return np.asarray(
        (shape - prior.shape) * digamma(shape)
        - gammaln(shape)
        + gammaln(prior.shape)
        + prior.shape * np.log(prior.scale * shape / mean)
        + mean / prior.scale
        - shape
    )
