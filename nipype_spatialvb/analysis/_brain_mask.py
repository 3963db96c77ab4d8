"""Find the brain from the mean image, when no mask is given."""

import numpy as np

from ..geometry import Space
from ..records import Array

_BRAIN_FRACTION = 0.5
CANDIDATE_FRACTION = 0.25
"""A generous guess at the brain, for when only the first scans have been read."""
_MIN_PIECE = 16


def bright_voxels(mean_image: Array, fraction: float = _BRAIN_FRACTION) -> Array:
    """Voxels above `fraction` of the head's mean; the head is all above 1/8 of the image's."""
    values = np.where(np.isfinite(mean_image), mean_image, 0)
    head = values[values > values.mean() / 8]
    return values > (fraction * head.mean() if len(head) else np.inf)


def without_specks(inside: Array, whole: Space) -> Array:
    """Drop small pieces that touch nothing else, but never the largest."""
    kept = inside.copy()
    if inside.any():
        pieces = whole.select(inside).connected_sets()
        sizes = np.bincount(pieces)
        kept[inside] = (sizes >= min(_MIN_PIECE, sizes.max()))[pieces]
    return kept
