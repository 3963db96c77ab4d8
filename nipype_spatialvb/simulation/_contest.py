"""A fit beside what it replaces, each judged against the simulation's truth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import Volume
from ..records import Array, StoredFit
from ._images import FWHM_PER_SIGMA
from ._subject import SimulatedSubject

KERNELS = (4, 6, 8, 10, 12)
"""The usual ones, as FWHM in mm."""
ACTIVE_EFFECT = 0.25


@dataclass(frozen=True, eq=False)
class Contest:
    """All effects are [conditions, N], for the voxels of the fit."""

    truth: Array
    unsmoothed: Array
    smoothed: Array
    fitted: Array
    kernel: int
    """Of the `KERNELS`, the one with the least error: a choice that only the truth allows."""

    def errors(self, estimate: Array) -> tuple[float, float]:
        """Root mean square, over all voxels and over those with a true effect."""
        squares, active = (estimate - self.truth) ** 2, self.truth > ACTIVE_EFFECT
        return float(np.sqrt(squares.mean())), float(np.sqrt(squares[active].mean()))


def hold_contest(subject: SimulatedSubject, stored: StoredFit) -> Contest:
    """Least squares gets the fit's own voxels, scaling and design."""
    space, (run,) = stored.bold.space.grid("The demo"), stored.design.runs
    voxels = space.to_values(subject.space.to_volume(np.arange(subject.space.n_voxels)))
    conditions = [condition.name for condition in subject.events.conditions]
    columns = [stored.design.regressors.index(name) for name in conditions]
    solver = np.linalg.pinv(np.hstack([run.task, run.nuisance]))[columns]
    unsmoothed = (solver @ subject.series)[:, voxels] * 100 / stored.bold.runs[0].global_mean
    truth = subject.effects[:, voxels]
    smoothed = {kernel: _smooth(unsmoothed, space, kernel) for kernel in KERNELS}
    best = min(KERNELS, key=lambda kernel: np.square(smoothed[kernel] - truth).sum())
    return Contest(truth, unsmoothed, smoothed[best], stored.fit.mean[columns], best)


def _smooth(effects: Array, space: Volume, fwhm: float) -> Array:
    """Within the mask. Least squares is linear, so this is the same as smoothing the scans."""

    def blur(values: Array) -> Array:
        sigma = fwhm / FWHM_PER_SIGMA / space.voxel_size
        volume = ndimage.gaussian_filter(space.to_volume(values), sigma, mode="constant")
        return space.to_values(volume)

    return np.asarray(np.array([blur(image) for image in effects]) / blur(np.ones(space.n_voxels)))
