"""The strongest patterns that the noise of distant voxels shares, and their removal.

Breathing and motion move whole regions together. The silent voxels show how far each pattern
moved an estimate, and that can be taken from the active ones too.
"""

import numpy as np

from ...records import Array
from ._nulls import NullImages
from ._scales import STEPS, Scales

_PATTERNS = 3
_FEWEST_VOXELS, _LEAST_FREEDOM = 300, 12
_ROUNDS, _OUTLIER = 5, 2.5
_MOST_SPREAD = 1.3
_LARGEST_LOADING = 14.0
"""Squared, in SDs. Noise alone passes it in about 3 images in 1,000."""
_SD_PER_MEDIAN = 1.4826


def without_shared_noise(
    estimate: Array, standard_error: Array, nulls: NullImages, scales: Scales
) -> tuple[Array, NullImages]:
    """The estimate, and null images of what error is left. Both stay if it is not mostly silent."""
    if len(estimate) < _FEWEST_VOXELS or nulls.degrees_of_freedom < _LEAST_FREEDOM:
        return estimate, nulls
    smooth = scales.diffuse(nulls.images, STEPS[1])
    mixes = np.linalg.eigh(smooth @ smooth.T)[1][:, -_PATTERNS:]
    patterns = mixes.T @ smooth
    left = image = scales.diffuse((estimate / standard_error)[None], STEPS[1])[0]
    for _ in range(_ROUNDS):
        silent = np.abs(left) <= _OUTLIER * _SD_PER_MEDIAN * np.median(np.abs(left))
        loadings = np.linalg.lstsq(patterns[:, silent].T, image[silent])[0]
        left = image - loadings @ patterns

    keep = np.eye(len(mixes)) - mixes @ mixes.T
    overlap = keep @ nulls.overlap @ keep
    # The patterns are measured with noise, which their removal adds.
    factor = (1 + loadings @ mixes.T @ nulls.overlap @ mixes @ loadings) / np.trace(overlap)
    variance = np.einsum("mn,mn->n", smooth, smooth) - np.square(patterns).sum(axis=0)
    spread = _SD_PER_MEDIAN * np.median(
        np.abs(left) / np.sqrt(np.maximum(factor * variance, 1e-12))
    )
    if spread > _MOST_SPREAD or loadings @ loadings > _LARGEST_LOADING:
        return estimate, nulls  # the effect itself would be taken for a pattern
    images = (np.sqrt(factor) * keep).astype(np.float32) @ nulls.images
    shared = (mixes @ loadings).astype(np.float32) @ nulls.images
    return estimate - standard_error * shared, NullImages(images, overlap / np.trace(overlap))
