"""AR orders by AIC, computed voxel by voxel as a reference."""

import numpy as np
from scipy.linalg import block_diag


def dense_orders(series, runs, highest):
    """Return each voxel's AR order, up to `highest`, that has the lowest AIC over all runs.

    `series` has [scans, voxels] for each of `runs`, which have the matrices ``task`` and
    ``nuisance``.
    """
    matrix = np.c_[np.vstack([r.task for r in runs]), block_diag(*(r.nuisance for r in runs))]
    residuals = np.vstack(series) - matrix @ np.linalg.lstsq(matrix, np.vstack(series))[0]
    criterion = np.zeros((highest + 1, residuals.shape[1]))
    for run in np.split(residuals, np.cumsum(list(map(len, series)))[:-1]):
        for voxel, values in enumerate(run.T):
            lagged = np.array([np.roll(values, lag)[highest:] for lag in range(highest + 1)]).T
            for order in range(highest + 1):
                now, past = lagged[:, 0], lagged[:, 1 : order + 1]
                variance = np.mean((now - past @ np.linalg.lstsq(past, now)[0]) ** 2)
                criterion[order, voxel] += len(now) * np.log(variance) + 2 * order
    return criterion.argmin(axis=0)
