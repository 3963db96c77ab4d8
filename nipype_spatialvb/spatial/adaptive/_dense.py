"""Where much of a mask responds, the posterior mean is blended with plain local averages.

The mixture judges each voxel alone, and so cannot see that all its neighbours agree. The blend
minimises Stein's unbiased estimate of the squared error.
"""

import numpy as np

from ...packed import transform
from ...records import Array
from ._mixture import Bands
from ._scales import TO_SCALES

_SPARSE, _DENSE = 0.1, 0.15
"""Shares of voxels whose nearest average is over two SDs from zero. The blend fades in between."""
_TRUST = 0.85
"""The blend is fitted to the image that it is applied to, so it is not taken in full."""


def dense_shift(bands: Bands, mean: Array, spread: Array) -> Array:
    """What to add to the `mean`. Its variance, `spread`, is also its covariance with the noise."""
    levels = TO_SCALES @ bands.values
    share = np.mean(levels[1] ** 2 > 4 * transform(TO_SCALES[1:2], bands.noise)[0])
    if share <= _SPARSE:
        return np.zeros_like(mean)
    estimates = np.vstack([mean, levels])
    with_noise = np.vstack([spread, TO_SCALES @ bands.noise[-len(levels) :]])
    weights = _best_blend(estimates @ estimates.T, estimates @ levels[0] - with_noise.sum(axis=1))
    strength = _TRUST * min((share - _SPARSE) / (_DENSE - _SPARSE), 1)
    return np.asarray(strength * (weights @ estimates - mean))


def _best_blend(products: Array, with_truth: Array) -> Array:
    """Minimise w' products w - 2 w' with_truth, for weights from 0 that add up to at most 1."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    size, scale = len(products), products.max()
    return np.asarray(
        minimize(
            lambda weights: (weights @ products - 2 * with_truth) @ weights / scale,
            np.eye(size)[0],
            method="SLSQP",
            bounds=[(0, 1)] * size,
            constraints={"type": "ineq", "fun": lambda weights: 1 - weights.sum()},
            tol=1e-12,
        ).x
    )
