"""Estimate the log pseudo-marginal likelihood (LPML): the sum of log CPO over scans and voxels.

A scan's conditional predictive ordinate (CPO) is the harmonic mean of its likelihood over draws.
"""

import numpy as np

from ...blocks import column_blocks
from ...design import first_scored_scan
from ...machine import BLOCK, over_strips
from ...noise import RunConditionals, whiten
from ...records import Array, Design
from .._scans import RunPart

_COMPARABLE_LAGS = 12
_CHUNK = 128


def common_starts(design: Design) -> tuple[int, ...]:
    """Return each run's first scan for the LPML, such that fits of different AR orders compare.

    It leaves room for 12 lags, or for a quarter of the run's scans if that is fewer.
    """
    return tuple(
        first_scored_scan(run, min(_COMPARABLE_LAGS, run.n_scans // 4)) for run in design.runs
    )


def late_start_warnings(starts: list[int], design: Design, conditioned: int) -> tuple[str, ...]:
    """Return a warning if `starts`, each run's first scan in the LPML, are not `common_starts`.

    There is none if the user set `conditioned`, the number of leading scans to leave unscored.
    """
    if conditioned or tuple(starts) == common_starts(design):
        return ()
    return (
        f"With this many lags the LPML starts late, after scans {starts}, and cannot be compared "
        "with that of a lower order. Give the other fit this --ar-order as --conditioned-scans.",
    )


class RunOrdinates:
    """The running sums from which the predictive ordinates of one run's scans are estimated.

    The run's likelihood starts at scan `first_scan`, and its LPML at that or `common_start`,
    whichever is later.
    """

    def __init__(self, part: RunPart, first_scan: int, order: int, common_start: int) -> None:
        series, task, nuisance = part
        n_scans = first_scan - order + len(series)
        self.first_scan = max(first_scan, common_start)
        used = slice(self.first_scan - first_scan, None)
        self._regressors = np.hstack([nuisance, task - nuisance @ (nuisance.T @ task)])[used]
        self._series = np.empty(series[used].shape, np.float32)
        for voxels, values in column_blocks(series, BLOCK):
            chunk = values.astype(float)
            chunk -= nuisance @ (nuisance.T @ chunk)
            self._series[:, voxels] = chunk[used]
        self.log_sums = np.full((n_scans - self.first_scan, series.shape[1]), -np.inf, np.float32)
        """The log of the summed inverse likelihoods, less log sqrt(2 pi), as [scans, voxels]."""

    def add(self, effects: Array, run: RunConditionals) -> None:
        """Add each scan's inverse likelihood under one draw of `effects` and of the noise."""
        coefficients = np.vstack([run.recentred_nuisance(effects), effects])
        ar, precision = run.ar.astype(np.float32), run.precision.astype(np.float32)

        def add_voxels(start: int, stop: int) -> None:
            for first in range(start, stop, _CHUNK):
                voxels = slice(first, first + _CHUNK)
                errors = self._series[:, voxels] - self._regressors @ coefficients[:, voxels]
                innovations = whiten(errors.astype(np.float32), ar[:, voxels])
                terms = (precision[voxels] * innovations**2 - np.log(precision[voxels])) / 2
                # This is np.logaddexp, written out because that is not vectorised.
                sums = self.log_sums[:, voxels]
                sums[:] = np.maximum(sums, terms) + np.log(1 + np.exp(-np.abs(sums - terms)))

        over_strips(add_voxels, len(precision))

    def contributions(self, n_draws: int) -> Array:
        """Return each voxel's share of the LPML, once `n_draws` draws have been added."""
        constant = np.log(n_draws) - np.log(2 * np.pi) / 2
        return np.asarray(len(self.log_sums) * constant - self.log_sums.sum(axis=0, dtype=float))
