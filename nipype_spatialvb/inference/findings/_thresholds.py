"""Thresholds on a score, from the scores of null images."""

from collections.abc import Iterable
from math import ceil, floor

import numpy as np

from ...geometry import Space
from ...records import Array
from ...simd import LANES

# Null images hold no effect, so they miss the false voxels that lean on a true one next to them.
# The margin and the least thresholds allow for those, and were set on planted signal.
_FDR_MARGIN = 3.5
_LEAST_FOR_FDR, _LEAST_FOR_JOINT = 0.55, 1.3
_ON_SURFACES = 1.45
"""On the least thresholds. A vertex has only six neighbours to be true among."""
_MOST_COUNTED = 96
"""A mean count needs no more null images than this."""


def count_draws(rate: float, beyond: float) -> int:
    """Enough null images that `beyond` of them are expected beyond the threshold."""
    return LANES * ceil((beyond / rate - 1) / LANES)


def strictness(space: Space) -> float:
    return _ON_SURFACES if (space.vertex_numbers() >= 0).any() else 1.0


class NullScores:
    """The high scores of each of `count` null images."""

    def __init__(self, count: int) -> None:
        self.count, self._highest = count, np.zeros(count)
        self._all: list[Array] = []

    def add(self, images: Iterable[Array], keep_all: bool = True) -> None:
        """One for each null image. A contrast of several rows adds them for each row."""
        for number, image in enumerate(images):
            self._highest[number] = max(self._highest[number], image.max())
            if keep_all and number < _MOST_COUNTED:
                self._all.append(image[image > _LEAST_FOR_FDR].astype(np.float32))

    def p_value(self, highest: float) -> float:
        return (1 + int(np.count_nonzero(self._highest >= highest))) / (1 + self.count)

    def threshold(self, scores: Array, control: str, rate: float, factor: float = 1.0) -> float:
        """A set that is wholly true at a rate also has at most that false share."""
        highest = np.sort(self._highest)[-floor(rate * (self.count + 1))]
        joint = max(float(highest), factor * _LEAST_FOR_JOINT)
        if control == "joint":
            return joint
        return min(joint, max(self._fdr_threshold(scores, rate), factor * _LEAST_FOR_FDR))

    def _fdr_threshold(self, scores: Array, rate: float) -> float:
        """The lowest above which null images have at most that share of the data's count."""
        nulls, own = np.sort(np.concatenate(self._all)), np.sort(scores[scores > _LEAST_FOR_FDR])
        false = (len(nulls) - np.searchsorted(nulls, own)) / min(self.count, _MOST_COUNTED)
        passed = own[_FDR_MARGIN * false <= rate * np.arange(len(own), 0, -1)]
        return float(np.nextafter(passed[0], 0)) if len(passed) else np.inf
