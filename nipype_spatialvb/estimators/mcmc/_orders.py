"""Map each voxel's AR order, and check the Ising parameters against the bounds of Teng et al."""

import numpy as np

from ..._errors import listing
from ...geometry import Graph
from ...machine import BLOCK
from ...noise import RunStatistics, aic_by_order, least_squares, residual_products
from ...packed import n_entries, unpack
from ...records import Array
from . import SvaroSettings

# The paper's assumptions for its lower bound, and the lags to which it applies each bound.
_SELECTED_SHARE, _EXPLAINED_SHARE = 0.1, 0.05
_LAST_LOW_LAG, _FIRST_HIGH_LAG = 3, 9


def selected_order(inclusion: Array) -> Array:
    """Return each voxel's highest lag that is more likely present than not, or 0 if none is.

    `inclusion` has the probabilities, [lags, voxels].
    """
    return np.asarray(((inclusion > 0.5) * np.arange(1.0, len(inclusion) + 1)[:, None]).max(axis=0))


def aic_order(runs: list[RunStatistics], n_regressors: int) -> Array:
    """Return the AR order with the lowest AIC for each voxel's least-squares residuals.

    All orders up to that of `runs` are scored on the same scans, and summed over the runs.
    """
    effects, order, n_voxels = least_squares(runs, n_regressors), runs[0].order, runs[0].n_voxels
    white = np.zeros((n_entries(order + 1), n_voxels))
    white[0] = 1
    certain = np.zeros((n_entries(n_regressors), n_voxels))
    criterion = np.zeros((order + 1, n_voxels))
    for run in runs:
        products = residual_products(run, white, effects, certain)[0]
        n_scans = run.degrees_of_freedom + run.design.n_nuisance
        for first in range(0, n_voxels, BLOCK):
            voxels = slice(first, first + BLOCK)
            criterion[:, voxels] += aic_by_order(unpack(products[:, voxels]).T, n_scans)
    return np.asarray(criterion.argmin(axis=0).astype(float))


def ising_warnings(settings: SvaroSettings, graph: Graph, n_scans: int) -> tuple[str, ...]:
    """Return warnings for lags whose Ising parameters break the paper's lower or upper bound.

    The bounds are those of Teng et al. 2017, section 2.5 and eq. 14, with the dimension of the mask
    in place of their 3. `n_scans` counts the scans of all runs.
    """
    lags = np.arange(1, settings.ar_order + 1)
    sparsity = np.resize(settings.ising_sparsity, len(lags))
    coupling = np.resize(settings.ising_smoothness, len(lags)) * (graph.interior_degree // 2)
    side = max(_SELECTED_SHARE * graph.n_voxels, 1) ** (2 / graph.interior_degree)
    floor = -n_scans / 2 * _EXPLAINED_SHARE / (1 - _EXPLAINED_SHARE)
    too_low = lags[(sparsity + coupling * (1 - 1 / side) < floor) & (lags <= _LAST_LOW_LAG)]
    too_high = lags[(sparsity + coupling >= 0) & (lags >= _FIRST_HIGH_LAG)]
    return tuple(
        f"For lags {listing(map(str, broken))} the Ising parameters break the paper's {text}."
        for broken, text in (
            (too_low, "lower bound, so real lags may be left out. Raise --ising-sparsity"),
            (too_high, "upper bound, so these may be chosen too often. Lower --ising-sparsity"),
        )
        if len(broken)
    )
