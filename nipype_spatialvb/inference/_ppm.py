"""Posterior probability maps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, ndtr

from ..packed import diagonal_entries, transform, unpack
from ..records import Array, Fit
from ._contrasts import Contrast


@dataclass(frozen=True, eq=False)
class PPM:
    effect: Array
    """[rows, N]."""
    variance: Array
    """[rows, N]."""
    probability: Array
    score: Array
    """Orders the voxels as `probability` does, but does not saturate."""


def t_statistics(fit: Fit, contrast: Contrast) -> Array | None:
    """[rows, N]: the estimate over its least-squares standard error, if the method has that."""
    if fit.classical_covariance is None:
        return None
    rows = contrast.weights
    variance = transform(rows, fit.classical_covariance)[diagonal_entries(len(rows))]
    return np.asarray(rows @ fit.mean / np.sqrt(variance))


def ppm_of_row(effect: Array, variance: Array, effect_threshold: float) -> PPM:
    score = (effect[0] - effect_threshold) / np.sqrt(variance[0])
    return PPM(effect, variance, ndtr(score), score)


def posterior_probability(fit: Fit, contrast: Contrast, effect_threshold: float = 0.0) -> PPM:
    """P(effect > threshold) for one row.

    For a multivariate contrast, the posterior mass of the largest credible ellipsoid
    that excludes zero; no effect threshold applies.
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
