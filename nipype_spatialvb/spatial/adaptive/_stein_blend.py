"""Where much of a mask responds, the posterior mean is blended with plain local averages.

The mixture judges each voxel alone, and so cannot see that all its neighbours agree. The blend
minimises Stein's unbiased estimate of the squared error.
"""

import numpy as np

from ...packed import transform
from ...records import Array
from ._mixture import Bands
from ._scales import BANDS_TO_SCALES

_FADE_IN_START, _FADE_IN_END = 0.1, 0.15
"""The blend fades in between these shares of voxels that are two SDs from 0 at the second scale."""
_MAX_STRENGTH = 0.85
"""The blend is fitted to the image that it is applied to, so it is not taken in full."""


def blend_shift(bands: Bands, mean: Array, variance: Array) -> Array:
    """Return the shift, [N], that takes the posterior `mean` towards the best blend.

    The blend is a weighted sum of `mean` and the four local averages. The shift is zero unless much
    of the mask responds. `variance`, [N], is the mixture's posterior variance, which is also the
    covariance of `mean` with the estimate's noise. All are on the scale of `bands`.
    """
    levels = BANDS_TO_SCALES @ bands.values
    active_share = np.mean(levels[1] ** 2 > 4 * transform(BANDS_TO_SCALES[1:2], bands.noise)[0])
    if active_share <= _FADE_IN_START:
        return np.zeros_like(mean)
    estimates = np.vstack([mean, levels])
    noise_covariances = np.vstack([variance, BANDS_TO_SCALES @ bands.noise[-len(levels) :]])
    weights = _best_blend(
        estimates @ estimates.T, estimates @ levels[0] - noise_covariances.sum(axis=1)
    )
    strength = _MAX_STRENGTH * min(
        (active_share - _FADE_IN_START) / (_FADE_IN_END - _FADE_IN_START), 1
    )
    return np.asarray(strength * (weights @ estimates - mean))


def _best_blend(products: Array, with_truth: Array) -> Array:
    """Find the blend's weights w, which are at least 0 and add up to at most 1.

    They minimise w' `products` w - 2 w' `with_truth`. `products` holds the inner products of the
    blended images with each other, and `with_truth` estimates those with the true effect.
    """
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
