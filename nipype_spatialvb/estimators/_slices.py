"""Fit a separate model to each slice of the third axis, and join the fits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..geometry import Space, require_volume
from ..records import Array, Evidence, Fit
from ._convergence import merge_convergence
from ._method import ProgressCallback


def fit_slices(fit_voxels: Callable[[Array], Fit], space: Space, progress: ProgressCallback) -> Fit:
    """Call `fit_voxels` with the indices of each slice's voxels, and join the fits into one.

    Its hyperparameters have a leading axis over slices, and its settings hold only ``slices``,
    their numbers.
    """
    slices = require_volume(space, "--slicewise").slices()
    members, fits = list(slices.values()), []
    for voxels in members:
        fits.append(fit_voxels(voxels))
        n_iterations = len(fits[-1].convergence.changes)
        progress(f"slice {len(fits)} of {len(members)}: {n_iterations} iterations")
    return replace(_join_fits(fits, members), settings={"slices": list(slices)})


def _join_fits(fits: list[Fit], voxels: list[Array]) -> Fit:
    """Join fits of disjoint sets of `voxels` into one, with the voxels in the mask's order."""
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
        maps={name: join([fit.maps[name] for fit in fits]) for name in fits[0].maps},
        convergence=merge_convergence([fit.convergence for fit in fits]),
        evidence=Evidence(join(contributions), errors) if evidences else None,
    )
