"""The log pseudo-marginal likelihood: over scans and voxels, the sum of log CPO.

A scan's conditional predictive ordinate (CPO) is the harmonic mean of its likelihood over draws.
"""

import numpy as np

from ..._compute.threads import over_strips
from ..._records.arrays import Array
from ...noise._conditionals import RunConditionals
from ...noise._filter import whiten
from .._scans import RunPart

SKIPPED_SCANS = 12
"""Left out at the start of a run whatever the AR order, so that orders up to this compare."""
_CHUNK = 128


class RunOrdinates:
    def __init__(self, part: RunPart, first_scan: int, order: int) -> None:
        series, task, nuisance = part
        n_scans = first_scan - order + len(series)
        self.first_scan = max(first_scan, min(SKIPPED_SCANS, n_scans // 4))
        used = slice(self.first_scan - first_scan, None)
        self._regressors = np.hstack([nuisance, task - nuisance @ (nuisance.T @ task)])[used]
        self._series = np.empty(series[used].shape, np.float32)
        for first in range(0, series.shape[1], _CHUNK):
            chunk = series[:, first : first + _CHUNK].astype(float)
            chunk -= nuisance @ (nuisance.T @ chunk)
            self._series[:, first : first + _CHUNK] = chunk[used]
        self.log_sums = np.full((n_scans - self.first_scan, series.shape[1]), -np.inf, np.float32)
        """Of the inverse likelihoods, apart from their factor sqrt(2 pi)."""

    def add(self, effects: Array, run: RunConditionals) -> None:
        coefficients = np.vstack([run.nuisance, effects])
        ar, precision = run.ar.astype(np.float32), run.precision.astype(np.float32)

        def add_voxels(start: int, stop: int) -> None:
            for first in range(start, stop, _CHUNK):
                voxels = slice(first, first + _CHUNK)
                errors = self._series[:, voxels] - self._regressors @ coefficients[:, voxels]
                innovations = whiten(errors.astype(np.float32), ar[:, voxels])
                terms = (precision[voxels] * innovations**2 - np.log(precision[voxels])) / 2
                # As logaddexp, which is not vectorised.
                sums = self.log_sums[:, voxels]
                sums[:] = np.maximum(sums, terms) + np.log(1 + np.exp(-np.abs(sums - terms)))

        over_strips(add_voxels, len(precision))

    def contributions(self, n_draws: int) -> Array:
        """Each voxel's share of the LPML."""
        constant = np.log(n_draws) - np.log(2 * np.pi) / 2
        return np.asarray(len(self.log_sums) * constant - self.log_sums.sum(axis=0, dtype=float))
