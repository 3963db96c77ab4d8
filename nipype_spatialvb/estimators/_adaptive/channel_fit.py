"""From one noisy image, and images of its noise, to its posterior."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._compute.packed import diagonal_entries, transform
from ..._records.arrays import Array
from ..._records.fit import Convergence
from ..._records.settings import AdaptiveSettings
from .mixture import Bands, likelihoods, posterior, sign_doubt
from .scales import STEPS, Scales
from .shapes import Shapes
from .weights import fit_weights

_PSEUDO_VOXELS = 128
"""Spread evenly over the components: no shape is ever ruled out, and small masks stay vague."""
_MAX_FITTED_VOXELS = 16_384
_NOISE_POOLING_STEPS = 4
_NUGGET = 1e-4
_MAX_WEIGHT = 100.0
_MAPS_AT_ONCE = 8
_WEAKEST_CLAIM, _STRONGEST_CLAIM = ndtri([0.9, 0.9999])
"""Signs are matched between these; the matching fades out above."""
_TO_LEVELS = np.triu(np.ones((len(STEPS), len(STEPS))))


class ChannelFit(NamedTuple):
    mean: Array
    variance: Array
    smoothness: Array
    """FWHM in mm of the Gaussian that would make the estimate as precise."""
    weights: Array
    convergence: Convergence


def fit_channel(
    estimate: Array,
    standard_error: Array,
    null_maps: Array,
    scales: Scales,
    shapes: Shapes,
    settings: AdaptiveSettings,
    rng: np.random.Generator,
) -> ChannelFit:
    unit = np.median(standard_error)
    bands = _bands(estimate / unit, standard_error / unit, null_maps, scales)
    components = shapes.components(np.abs(estimate).max() / unit / 2)

    n_voxels = len(estimate)
    fitted = np.sort(rng.permutation(n_voxels)[:_MAX_FITTED_VOXELS])
    weights, convergence = fit_weights(
        likelihoods(bands.select(fitted), components),
        _PSEUDO_VOXELS / len(components) * len(fitted) / n_voxels,
        settings.tolerance,
        settings.max_iterations,
    )
    mean, variance = posterior(bands, components, weights)
    smoothness = _equivalent_width(variance, bands.noise, scales.widths)
    claims = np.flatnonzero(mean**2 > _WEAKEST_CLAIM**2 * variance)
    doubt = sign_doubt(bands.select(claims), components, weights, mean[claims])
    ceiling = (standard_error[claims] / unit) ** 2
    variance[claims] = np.maximum(
        variance[claims], np.minimum(_matched(mean[claims], doubt), ceiling)
    )
    return ChannelFit(mean * unit, variance * unit**2, smoothness, weights, convergence)


def _matched(mean: Array, doubt: Array) -> Array:
    """The variance at which a Gaussian is as unsure of the sign as the mixture.

    At the edge of an active region the posterior has two modes, and the Gaussian with its
    moments would turn a probability of 0.93 into 0.999.
    """
    score = np.maximum(-ndtri(np.clip(doubt, 0, 0.5)), _WEAKEST_CLAIM)
    return np.asarray((mean / (score + 4 * np.maximum(score - _STRONGEST_CLAIM, 0))) ** 2)


def _bands(estimate: Array, error: Array, null_maps: Array, scales: Scales) -> Bands:
    averager = scales.averager(np.minimum(error**-2, _MAX_WEIGHT))
    rows, columns = np.tril_indices(len(STEPS))
    noise = np.zeros((len(rows), len(estimate)))
    for first in range(0, len(null_maps), _MAPS_AT_ONCE):
        parts = averager.bands(null_maps[first : first + _MAPS_AT_ONCE] * error.astype(np.float32))
        for total, i, j in zip(noise, rows, columns, strict=True):
            total += np.einsum("sn,sn->n", parts[i], parts[j])
    # Neighbours share their estimates of the noise, apart from a voxel's own level.
    own = error ** np.add(rows == 0, columns == 0, dtype=int)[:, None]
    noise = scales.diffuse(noise / own, _NOISE_POOLING_STEPS) * own
    noise[diagonal_entries(len(STEPS))] += _NUGGET * np.minimum(error, 1) ** 2
    return Bands(averager.bands(estimate[None])[:, 0], noise)


def _equivalent_width(variance: Array, noise: Array, widths: Array) -> Array:
    """Interpolate between the scales, whose noise falls as they widen."""
    levels = np.log(transform(_TO_LEVELS, noise)[diagonal_entries(len(STEPS))])
    passed = (levels[:-1] - np.log(variance)) / np.maximum(-np.diff(levels, axis=0), 1e-6)
    return np.asarray(np.diff(widths) @ np.minimum.accumulate(np.clip(passed, 0, 1)))
