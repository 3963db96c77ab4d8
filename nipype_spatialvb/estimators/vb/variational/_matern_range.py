"""Build the Matern prior, and choose its range, which all regressors share."""

import numpy as np

from ....noise import Quadratic
from ....records import Array
from ....spatial import GraphPriors, SpatialPrior
from ..._method import ProgressCallback
from .. import VBSettings
from ._field import VariationalField

_LOG_BOUNDS = np.log([1e-3, 30])
_ACCURACY, _MAX_UPDATES = 0.01, 20


def matern_prior(priors: GraphPriors, kappa_squared: float = 0.5) -> SpatialPrior:
    """Build the prior D = (kappa^2 I + L)^2, whose range is about 2 / kappa voxels.

    L is the graph's Laplacian. The default `kappa_squared` is only a starting value.
    """
    factor = kappa_squared * priors.identity() + priors.graph.laplacian()
    return priors.from_factor(f"matern-{kappa_squared!r}", factor, 2, singular=False)


def fit_range(
    priors: GraphPriors,
    likelihood: Quadratic,
    start: Array,
    settings: VBSettings,
    progress: ProgressCallback,
) -> tuple[float, VariationalField]:
    """Return the kappa^2 with the highest free energy, and the posterior of the effects under it.

    The noise is held fixed, in `likelihood`. Each trial fits the effects afresh from `start`,
    [regressors, voxels].
    """
    from scipy.optimize import minimize_scalar

    best: list[tuple[float, float, VariationalField]] = []

    def loss(log_kappa_squared: float) -> float:
        kappa_squared = float(np.exp(log_kappa_squared))
        field = VariationalField(
            matern_prior(priors, kappa_squared), settings.spatial_hyperprior, start, settings
        )
        for _ in range(_MAX_UPDATES):
            if field.update(likelihood, _ACCURACY) < 2 * _ACCURACY:
                break
        field.complete(reported=False)
        value = float(np.sum(field.divergence() - field.expected_log_likelihood(likelihood)))
        if not best or value < best[0][0]:
            best[:] = [(value, kappa_squared, field)]
        progress(f"tried kappa squared {kappa_squared:.3g}")
        return value

    minimize_scalar(loss, bounds=_LOG_BOUNDS, method="bounded", options={"xatol": 0.1})
    return best[0][1:]
