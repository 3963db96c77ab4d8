"""Find the brain from the mean image, when no mask is given."""

import numpy as np

from ..geometry import Space
from ..records import Array

_BRAIN_FRACTION = 0.5
CANDIDATE_FRACTION = 0.25
"""The fraction that gives a generous guess at the brain, when only the first scans are read."""
_MIN_PIECE = 16


def bright_voxels(mean_image: Array, fraction: float = _BRAIN_FRACTION) -> Array:
    """Flag the voxels of `mean_image` that are brighter than `fraction` of the head's mean.

    The head is all that is brighter than an eighth of the whole image's mean.
    """
    values = np.where(np.isfinite(mean_image), mean_image, 0)
    head = values[values > values.mean() / 8]
    return values > (fraction * head.mean() if len(head) else np.inf)


def without_specks(inside: Array, whole: Space) -> Array:
    """Return the mask `inside` without its small connected pieces, but never drop the largest.

    `inside` has a flag for each voxel of `whole`.
    """
    kept = inside.copy()
    if inside.any():
        pieces = whole.select(inside).connected_sets()
        sizes = np.bincount(pieces)
        kept[inside] = (sizes >= min(_MIN_PIECE, sizes.max()))[pieces]
    return kept
