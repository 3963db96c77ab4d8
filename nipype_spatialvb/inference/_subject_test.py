"""The classical t or F test of one subject's unsmoothed estimates."""

import numpy as np

from ..blocks import column_blocks
from ..design import nuisance_basis
from ..machine import BLOCK
from ..packed import transformation, unpack
from ..records import Array, Design, Unsmoothed
from ._classical import FTest, TTest, squared_distances, welch_james
from ._contrasts import Contrast
from ._raw import RawMaps

_RANK_TOLERANCE = 1e-6
"""A run cannot estimate a direction that is shorter than this share of the longest.

One tolerance serves, since the fit's basis gives every combination of the regressors the same
length over all runs.
"""


class SubjectTests:
    """The maker of classical t and F tests, for any contrast of one subject's unsmoothed fit.

    Each run has its own noise variance. Its degrees of freedom are the run's scored scans, less its
    nuisance regressors, task regressors and AR coefficients. The runs' freedoms are combined by
    their shares of the contrast's variance at a typical voxel.
    """

    def __init__(self, unsmoothed: Unsmoothed, design: Design) -> None:
        self._fit = unsmoothed
        grams, freedoms = [], []
        for run, residuals in zip(design.runs, unsmoothed.residuals, strict=True):
            first_scan = run.n_scans - len(residuals)
            nuisance = nuisance_basis(run, first_scan)
            task = run.task[first_scan:] @ unsmoothed.basis
            task = task - nuisance @ (nuisance.T @ task)
            grams.append(task.T @ task)
            freedoms.append(len(residuals) - nuisance.shape[1] - unsmoothed.typical_ar.shape[1])
        strengths = np.linalg.eigvalsh(np.array(grams))
        ranks = np.count_nonzero(strengths > _RANK_TOLERANCE**2 * strengths.max(), axis=1)
        self._freedoms = np.maximum(np.array(freedoms) - ranks, 1.0)
        self._information = np.array(grams) * unsmoothed.typical_precision[:, None, None]

    def test(self, contrast: Contrast, maps: RawMaps) -> TTest | FTest:
        """Return the t test of `contrast` at each voxel, or its F test if it is multivariate.

        `maps` are the unsmoothed estimates of that contrast's rows.
        """
        rows = contrast.weights @ self._fit.basis
        solved = np.linalg.solve(self._information.sum(axis=0), rows.T)
        parts = solved.T @ self._information @ solved
        divisor, freedom = welch_james(parts[:, None], self._freedoms[:, None])
        if not contrast.multivariate:
            return TTest(maps.effect[0], np.sqrt(maps.variance[0]), freedom)
        return FTest(self._wald(rows, maps.effect) / divisor, len(rows), freedom)

    def _wald(self, rows: Array, effects: Array) -> Array:
        """Return Wald's statistic, [N], for the `effects` [rows, N] of `rows` [rows, rank]."""
        to_rows, distances = transformation(rows), np.empty(effects.shape[1])
        for voxels, packed in column_blocks(self._fit.covariance, BLOCK):
            distances[voxels] = squared_distances(effects[:, voxels], unpack(to_rows @ packed).T)
        return distances
