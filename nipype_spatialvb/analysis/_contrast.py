"""The contrast stage: from a stored fit to maps and clusters. It never needs a refit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import Problems
from ..inference import (
    PPM,
    Contrast,
    Peak,
    find_peaks,
    posterior_probability,
    resolve_contrasts,
    t_statistics,
)
from ..records import Array, ContrastOptions, Design, Fit, StoredFit


@dataclass(frozen=True, eq=False)
class ContrastResult:
    """All that is reported of one contrast."""

    fit: Fit
    contrast: Contrast
    ppm: PPM
    peaks: list[Peak]
    effect_threshold: float | None
    """None for a multivariate contrast, which has none."""
    probability: float

    @property
    def thresholded(self) -> Array:
        return np.where(self.ppm.probability > self.probability, self.ppm.probability, 0)

    def maps(self) -> dict[str, Array]:
        """By their names in the files. A contrast of several rows has a map of effects for each."""
        ppm, t = self.ppm, t_statistics(self.fit, self.contrast)
        rows = 0 if len(ppm.effect) == 1 else slice(None)
        maps = {"effect": ppm.effect[rows], "variance": ppm.variance[rows], "ppm": ppm.probability}
        return maps | {"thresholded": self.thresholded} | ({} if t is None else {"t": t[rows]})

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


def contrast(stored: StoredFit, options: ContrastOptions) -> Iterator[ContrastResult]:
    """One contrast at a time, since a hundred of them would fill the memory."""
    options.check()
    for resolved in resolve_contrasts(options.contrasts, stored.design, stored.fit.first_scans):
        ppm = posterior_probability(stored.fit, resolved, options.effect_threshold)
        peaks = find_peaks(ppm, stored.bold.space, options.probability)
        threshold = None if resolved.multivariate else options.effect_threshold
        yield ContrastResult(stored.fit, resolved, ppm, peaks, threshold, options.probability)


def check_contrasts(options: ContrastOptions, design: Design | None) -> None:
    """Raise before the fit what `contrast` would raise after it."""
    with Problems() as problems:
        with problems.noted():
            options.check()
        if design:
            resolve_contrasts(options.contrasts, design)
