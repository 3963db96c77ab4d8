"""Thresholds on a score, from the scores that random signs give."""

from collections.abc import Iterable
from math import floor

import numpy as np

from ...records import Array
from ...spatial.adaptive import Scales

# Random signs leave no effect, so they miss the false voxels that lean on a true one next to them.
# The constants here allow for those, and were set on planted signal.
_LEVELS = np.geomspace(0.5, 60, 400)
_FDR_MARGIN, _LEAST_FOR_JOINT = 1.25, 1.4
_FLANK_STEPS, _FLANK_GAIN, _FLANK_OF_PEAK, _STEEPEST = 3, 2.5, 0.5, 11
_ROUNDING = 1 + 1e-6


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
    """The high scores under each pattern of signs. The data's own is the first."""

    def __init__(self, count: int, scales: Scales, strictness: float) -> None:
        self.count, self._scales, self._strictness = count, scales, strictness
        self._high: list[tuple[int, Array, Array]] = []

    def add(self, images: Iterable[Array]) -> None:
        """One for each pattern. A contrast of several rows adds them for each row."""
        for number, image in enumerate(images):
            voxels = np.flatnonzero(image > _LEVELS[0]).astype(np.int32)
            self._high.append((number, voxels, image[voxels].astype(np.float32)))

    def found(self, scores: Array, control: str, rate: float) -> Array:
        """A set that is wholly true at a rate also has at most that false share.

        Random signs turn a true effect into noise. So they are not counted where one is certain.
        """
        limit, counted = np.inf, np.ones(len(scores), bool)
        while (lower := self._joint_threshold(counted, rate)) < limit:
            limit = lower
            counted = ~self._scales.highest_nearby(scores > limit, 1)
        if control == "fdr":
            limit = min(limit, self._fdr_threshold(scores, counted, rate))
        return np.asarray(scores > limit)

    def _joint_threshold(self, counted: Array, rate: float) -> float:
        highest = np.full(self.count, self._strictness * _LEAST_FOR_JOINT)
        for number, voxels, values in self._high:
            highest[number] = values.max(initial=highest[number], where=counted[voxels])
        return float(np.sort(highest)[-1 - floor(rate * self.count)]) * _ROUNDING

    def _fdr_threshold(self, scores: Array, counted: Array, rate: float) -> float:
        """The lowest at which the patterns' mean false share is within the rate.

        A mean count would be ruled by the few patterns that light up half the brain.
        """
        counts = np.zeros((self.count, len(_LEVELS)))
        for number, voxels, values in self._high:
            counts[number] += _counts(values[counted[voxels]])
        true = np.maximum(_counts(scores) - np.quantile(counts, 1 - rate, axis=0), 0)
        false = _FDR_MARGIN * counts[1:]
        shares = np.mean(false / np.maximum(false + true, 1e-9), axis=0)
        passed = _LEVELS[(shares <= rate) & (true > 0) & (self._strictness * _LEVELS[0] <= _LEVELS)]
        return float(passed[0]) if len(passed) else np.inf
