"""Posterior probability maps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, ndtr

from ..packed import diagonal_entries, transform, unpack
from ..records import Array, Fit
from ._contrasts import Contrast


@dataclass(frozen=True, eq=False)
class PPM:
    """A posterior probability map of a contrast, with the posterior that it comes from."""

    effect: Array
    """The posterior mean of each row, [rows, N], in the units of the data."""
    variance: Array
    """The posterior variance of each row, [rows, N]."""
    probability: Array
    """The probability of an effect at each voxel, [N], as `posterior_probability` defines it."""
    score: Array
    """A z or chi-squared, [N], which ranks the voxels as `probability` does but never saturates."""


def t_statistics(fit: Fit, contrast: Contrast) -> Array | None:
    """Return each row's estimate over its least-squares standard error, [rows, N].

    The result is None unless the fit's method has a t map.
    """
    if fit.classical_covariance is None:
        return None
    rows = contrast.weights
    variance = transform(rows, fit.classical_covariance)[diagonal_entries(len(rows))]
    return np.asarray(rows @ fit.mean / np.sqrt(variance))


def ppm_of_row(effect: Array, variance: Array, effect_threshold: float) -> PPM:
    """Return the map of P(effect > `effect_threshold`) under a normal posterior.

    `effect` and `variance` are the posterior mean and variance of a contrast of one row, [1, N].
    """
    score = (effect[0] - effect_threshold) / np.sqrt(variance[0])
    return PPM(effect, variance, ndtr(score), score)


def posterior_probability(fit: Fit, contrast: Contrast, effect_threshold: float = 0.0) -> PPM:
    """Return the posterior probability map of `contrast`, from a fit's means and covariances.

    For one row, the probability is that the effect exceeds `effect_threshold`, which is in the
    units of the scaled data. For a multivariate contrast, it is the posterior mass of the largest
    credible ellipsoid that excludes zero, and no threshold applies.
    """
    n_rows = len(contrast.weights)
    effect = contrast.weights @ fit.mean
    covariance = transform(contrast.weights, fit.covariance)
    variance = covariance[diagonal_entries(n_rows)]
    if not contrast.multivariate:
        return ppm_of_row(effect, variance, effect_threshold)
    weighted = np.linalg.solve(unpack(covariance).T, effect.T[..., None])[..., 0]
    distance = np.einsum("rn,nr->n", effect, weighted)
    return PPM(effect, variance, chdtr(n_rows, distance), distance)
