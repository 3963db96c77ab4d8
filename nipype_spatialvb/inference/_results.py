"""All that is reported of one contrast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._records.arrays import Array
from .._records.fit import StoredFit
from ._clusters import Peak, find_peaks
from ._contrasts import Contrast, Specification, resolve_contrasts
from ._ppm import PPM, check_thresholds, posterior_probability


@dataclass(frozen=True, eq=False)
class ContrastResult:
    contrast: Contrast
    ppm: PPM
    peaks: list[Peak]
    effect_threshold: float | None
    """None for a multivariate contrast, which has none."""
    probability: float

    @property
    def thresholded(self) -> Array:
        return np.where(self.ppm.probability > self.probability, self.ppm.probability, 0)

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.contrast.name,
            "weights": self.contrast.weights.tolist(),
            "multivariate": self.contrast.multivariate,
            "effect_threshold": self.effect_threshold,
            "probability": self.probability,
            "n_voxels": int(np.count_nonzero(self.thresholded)),
            "n_clusters": self.peaks[-1].cluster if self.peaks else 0,
        }


def evaluate_contrasts(
    stored: StoredFit,
    specifications: Sequence[Specification],
    effect_threshold: float,
    probability: float,
) -> Iterator[ContrastResult]:
    check_thresholds(effect_threshold, probability)
    for contrast in resolve_contrasts(specifications, stored.design, stored.fit.first_scans):
        ppm = posterior_probability(stored.fit, contrast, effect_threshold)
        peaks = find_peaks(ppm, stored.bold.space, probability)
        threshold = None if contrast.multivariate else effect_threshold
        yield ContrastResult(contrast, ppm, peaks, threshold, probability)
