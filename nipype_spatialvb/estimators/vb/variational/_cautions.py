"""Warnings for data whose units let the fixed hyperpriors dominate."""

import numpy as np

from ...._errors import listing
from ....noise import RunStatistics
from ....records import Design, Fit
from .. import VBSettings

_MIN_VOXELS_TO_JUDGE = 200


def hyperprior_warnings(
    fit: Fit, design: Design, runs: list[RunStatistics], settings: VBSettings
) -> tuple[str, ...]:
    return _scale_warnings(fit, runs, settings) + _unit_warnings(fit, design, settings)


def _unit_warnings(fit: Fit, design: Design, settings: VBSettings) -> tuple[str, ...]:
    """Effects can be so small, in their regressor's units, that alpha cannot grow to match."""
    n_voxels, found = fit.mean.shape[1], fit.hyperparameters
    if settings.slicewise or n_voxels < _MIN_VOXELS_TO_JUDGE:
        return ()
    ceiling = settings.spatial_hyperprior.scale * found["resels"] / 2
    held = (found["spatial_precision"] > ceiling / 2) & (found["resels"] > n_voxels / 2)
    if not held.any():
        return ()
    names = listing(name for name, is_held in zip(design.regressors, held, strict=True) if is_held)
    return (
        f"The effects of {names} are so small in their units that the hyperprior limits their "
        "smoothing and lowers the evidence. Scale such regressors to a peak of about 1, and the "
        "data to percent.",
    )


def _scale_warnings(fit: Fit, runs: list[RunStatistics], settings: VBSettings) -> tuple[str, ...]:
    """The hyperpriors are vague only for data on about the scale of percent signal change."""
    hyperprior = settings.noise_hyperprior
    ceilings = [hyperprior.scale * (run.degrees_of_freedom / 2 + hyperprior.shape) for run in runs]
    share = np.max(np.median(fit.noise_precision, axis=1) / ceilings)
    if share < 0.1:
        return ()
    return (
        f"The noise is so small that its hyperprior supplies {share:.0%} of its estimated "
        "variance, so the posterior is too wide. Multiply the data by a constant and use "
        "--scaling none, or raise the scale of the interface's noise_hyperprior.",
    )
