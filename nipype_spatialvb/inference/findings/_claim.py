"""What a finding says of a voxel."""

from typing import NamedTuple

import numpy as np

from ...records import Array

SIGNS = {"both": (1, -1), "positive": (1,), "negative": (-1,)}
_SURE = 1.645
"""Posterior SDs beyond an effect threshold: a local average can pass it where a voxel does not."""


class Claim(NamedTuple):
    """That some row is `beyond` a threshold, with one of the `signs`."""

    rows: Array
    signs: tuple[int, ...] = SIGNS["both"]
    beyond: float = 0.0
    is_omnibus: bool = False
    """As an ANOVA's effects are. It must then also stand out from relabelled trials."""

    def sizes(self, scores: Array) -> Array:
        return np.abs(scores) if len(self.signs) > 1 else np.maximum(self.signs[0] * scores, 0)

    def supported_sizes(self, scores: Array, effect: Array, variance: Array) -> Array:
        """0 where the voxel's own posterior does not agree."""
        least = self.beyond and self.beyond + _SURE * np.sqrt(variance)
        return np.asarray(self.sizes(scores) * (np.sign(scores) * effect > least))
