"""Join the independent fits of single slices."""

from dataclasses import replace

import numpy as np

from .._records.arrays import Array
from .._records.fit import Evidence, Fit
from ._convergence import worst_of


def join_slices(fits: list[Fit], voxels: list[Array]) -> Fit:
    """One fit, whose hyperparameters have a leading axis over slices."""
    order = np.argsort(np.concatenate(voxels))

    def join(parts: list[Array]) -> Array:
        return np.concatenate(parts, axis=-1).take(order, axis=-1)

    evidences = [fit.evidence for fit in fits if fit.evidence]
    errors = {
        f"{key}-slice{number}": error
        for number, evidence in enumerate(evidences)
        for key, error in evidence.error_terms.items()
    }
    contributions = [evidence.contributions for evidence in evidences]
    return replace(
        fits[0],
        mean=join([fit.mean for fit in fits]),
        covariance=join([fit.covariance for fit in fits]),
        noise_precision=join([fit.noise_precision for fit in fits]),
        ar_coefficients=join([fit.ar_coefficients for fit in fits]),
        hyperparameters={
            name: np.array([fit.hyperparameters[name] for fit in fits])
            for name in fits[0].hyperparameters
        },
        convergence=worst_of([fit.convergence for fit in fits]),
        evidence=Evidence(join(contributions), errors) if evidences else None,
    )
