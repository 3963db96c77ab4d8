"""Gamma posteriors over precisions, given by their shape and mean."""

import numpy as np
from scipy.special import digamma, gammaln

from ....options import GammaPrior
from ....records import Array


def expected_log(shape: float, mean: Array) -> Array:
    return np.asarray(digamma(shape) + np.log(mean / shape))


def divergence(shape: float, mean: Array, prior: GammaPrior) -> Array:
    """Kullback-Leibler divergence of the posterior from the prior."""
    return np.asarray(
        (shape - prior.shape) * digamma(shape)
        - gammaln(shape)
        + gammaln(prior.shape)
        + prior.shape * np.log(prior.scale * shape / mean)
        + mean / prior.scale
        - shape
    )
