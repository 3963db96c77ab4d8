"""The range of the Matern prior, which all regressors share."""

import numpy as np

from ....noise import Quadratic
from ....records import Array
from ....spatial import GraphPriors, SpatialPrior
from ..._method import Tell
from .. import VBSettings
from ._field import Field

_LOG_BOUNDS = np.log([1e-3, 30])
_ACCURACY, _MAX_UPDATES = 0.01, 20


def matern_prior(priors: GraphPriors, kappa_squared: float = 0.5) -> SpatialPrior:
    """D = (kappa^2 I + L)^2, with a range of about 2 / kappa voxels. The default is a start."""
    factor = kappa_squared * priors.identity() + priors.graph.laplacian()
    return priors.from_factor(f"matern-{kappa_squared!r}", factor, 2, singular=False)


def fit_range(
    priors: GraphPriors,
    likelihood: Quadratic,
    start: Array,
    settings: VBSettings,
    progress: Tell,
) -> tuple[float, Field]:
    """The kappa^2 with the highest free energy, given the noise; and the effects under it."""
    from scipy.optimize import minimize_scalar

    best: list[tuple[float, float, Field]] = []

    def loss(log_kappa_squared: float) -> float:
        kappa_squared = float(np.exp(log_kappa_squared))
        field = Field(
            matern_prior(priors, kappa_squared), settings.spatial_hyperprior, start, settings
        )
        for _ in range(_MAX_UPDATES):
            if field.update(likelihood, _ACCURACY) < 2 * _ACCURACY:
                break
        field.complete(reported=False)
        value = float(np.sum(field.divergence() - field.expected(likelihood)))
        if not best or value < best[0][0]:
            best[:] = [(value, kappa_squared, field)]
        progress(f"tried kappa squared {kappa_squared:.3g}")
        return value

    minimize_scalar(loss, bounds=_LOG_BOUNDS, method="bounded", options={"xatol": 0.1})
    return best[0][1:]
