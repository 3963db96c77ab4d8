"""Simulate noise that is autocorrelated in time and, if asked, smooth in space."""

import numpy as np
from scipy import ndimage

from ..geometry import Volume
from ..records import Array
from ._images import FWHM_PER_SIGMA

_BURN_IN = 50


def ar_noise(
    space: Volume, n_scans: int, coefficients: Array, rng: np.random.Generator, fwhm: float = 0.0
) -> Array:
    """Simulate autoregressive noise, [scans, voxels], whose innovations have unit variance.

    `coefficients` is [lags] or [lags, voxels]; `fwhm` is the innovations' smoothness in voxels.
    """
    noise = np.empty((_BURN_IN + n_scans, space.n_voxels), dtype=np.float32)
    for scan in range(len(noise)):
        if fwhm:
            noise[scan] = smooth_field(space, fwhm, rng)
        else:
            noise[scan] = rng.standard_normal(space.n_voxels, dtype=np.float32)
        for lag, coefficient in enumerate(coefficients[:scan], 1):
            noise[scan] += coefficient * noise[scan - lag]
    return noise[_BURN_IN:]


def smooth_field(space: Volume, fwhm: float, rng: np.random.Generator) -> Array:
    """Draw a stationary Gaussian image, [voxels], with unit variance and this `fwhm` in voxels."""

    def blur(volume: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter(volume, fwhm / FWHM_PER_SIGMA, mode="wrap"))

    white = rng.standard_normal(space.mask.shape, dtype=np.float32)
    gain = 1.0
    for length in white.shape:
        gain *= float(np.linalg.norm(blur(np.eye(1, length)[0])))
    return space.to_values(blur(white)) / gain
