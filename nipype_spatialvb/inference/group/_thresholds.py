"""Thresholds on a score, from the scores that random signs give."""

from collections.abc import Iterable
from itertools import islice
from math import floor

import numpy as np

from ...records import Array
from ...spatial.adaptive import Scales

# The patterns know the true effects only as they were estimated. The constants here allow for
# that, and were set on planted signal.
_LEVELS = np.geomspace(0.5, 60, 400)
_FDR_MARGIN, _LEAST_FOR_JOINT = 2.0, 1.4
_FLANK_STEPS, _FLANK_GAIN, _FLANK_OF_PEAK, _STEEPEST = 3, 2.5, 0.5, 11


def with_flanks(scores: Array, scales: Scales) -> Array:
    """Faint scores count for more on the gentle slope of a high one with their sign."""
    raised = scores.copy()
    for sign in (1, -1):
        own = sign * scores
        if _FLANK_OF_PEAK * own.max() > _LEVELS[0]:
            peak = scales.highest_nearby(own.astype(np.float32), _FLANK_STEPS)
            flank = np.minimum(_FLANK_GAIN * own, _FLANK_OF_PEAK * peak)
            is_raised = (own > 0) & (flank > own) & (_STEEPEST * own > peak)
            raised[is_raised] = sign * flank[is_raised]
    return raised


def _counts(scores: Array) -> Array:
    high = np.sort(scores[scores > _LEVELS[0]])
    return np.asarray(len(high) - np.searchsorted(high, _LEVELS, side="right"))


class FlippedScores:
    """The high scores, at voxels with no effect, under each pattern of signs but the data's own."""

    def __init__(self, count: int) -> None:
        self.count, self._highest = count, np.zeros(count - 1)
        self._counts = np.zeros((count - 1, len(_LEVELS)))

    def add(self, images: Iterable[Array]) -> None:
        """One for each of `count` patterns. A contrast of several rows adds them for each row."""
        for number, image in enumerate(islice(images, 1, None)):
            self._highest[number] = image.max(initial=self._highest[number])
            self._counts[number] += _counts(image)

    def threshold(self, scores: Array, control: str, rate: float, factor: float) -> float:
        """A set that is wholly true at a rate also has at most that false share."""
        highest = np.sort(self._highest)[-max(floor(rate * self.count), 1)]
        joint = max(float(highest), factor * _LEAST_FOR_JOINT)
        if control == "joint":
            return joint
        return min(joint, max(self._fdr_threshold(scores, rate), factor * _LEVELS[0]))

    def _fdr_threshold(self, scores: Array, rate: float) -> float:
        """The lowest at which the patterns' mean false share is within the rate.

        A mean count would be ruled by the few patterns that light up half the brain.
        """
        true = np.maximum(_counts(scores) - np.quantile(self._counts, 1 - rate, axis=0), 0)
        false = _FDR_MARGIN * self._counts
        shares = np.mean(false / np.maximum(false + true, 1e-9), axis=0)
        passed = _LEVELS[(shares <= rate) & (true > 0)]
        return float(passed[0]) if len(passed) else np.inf
