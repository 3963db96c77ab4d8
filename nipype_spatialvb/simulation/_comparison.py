"""Compare a fit with least squares, smoothed and unsmoothed, against a simulation's truth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import Volume, require_volume
from ..records import Array, StoredFit
from ._images import FWHM_PER_SIGMA
from ._subject import SimulatedSubject

SMOOTHING_FWHMS_MM = (4, 6, 8, 10, 12)
"""The usual Gaussian smoothing kernels, as FWHM in mm."""
ACTIVE_EFFECT = 0.25
"""The true effect, in percent of the global mean, above which a voxel counts as active."""


@dataclass(frozen=True, eq=False)
class SmoothingComparison:
    """The true effects of a simulated subject, and three estimates of them.

    All are [conditions, voxels] for the voxels of the fit, in percent of the global mean.
    """

    truth: Array
    unsmoothed: Array
    """The least-squares estimates."""
    smoothed: Array
    """The least-squares estimates, smoothed by `kernel`."""
    fitted: Array
    """The posterior means of the fit."""
    kernel: int
    """The FWHM among `SMOOTHING_FWHMS_MM` with the least error, which only the truth can tell."""

    def errors(self, estimate: Array) -> tuple[float, float]:
        """Return the RMS error of `estimate` over all voxels, and over the truly active ones."""
        squares, active = (estimate - self.truth) ** 2, self.truth > ACTIVE_EFFECT
        return float(np.sqrt(squares.mean())), float(np.sqrt(squares[active].mean()))


def compare_with_smoothing(subject: SimulatedSubject, stored: StoredFit) -> SmoothingComparison:
    """Set the `stored` fit of a simulated `subject` beside the truth and beside least squares.

    Least squares gets the fit's own voxels, scaling and design, and its best kernel.
    """
    space, (run,) = require_volume(stored.bold.space, "The demo"), stored.design.runs
    voxels = space.to_values(subject.space.to_volume(np.arange(subject.space.n_voxels)))
    conditions = [condition.name for condition in subject.events.conditions]
    columns = [stored.design.regressors.index(name) for name in conditions]
    solver = np.linalg.pinv(np.hstack([run.task, run.nuisance]))[columns]
    unsmoothed = (solver @ subject.series)[:, voxels] * 100 / stored.bold.runs[0].global_mean
    truth = subject.effects[:, voxels]
    smoothed = {kernel: _smooth_in_mask(unsmoothed, space, kernel) for kernel in SMOOTHING_FWHMS_MM}
    best = min(SMOOTHING_FWHMS_MM, key=lambda kernel: np.square(smoothed[kernel] - truth).sum())
    return SmoothingComparison(truth, unsmoothed, smoothed[best], stored.fit.mean[columns], best)


def _smooth_in_mask(effects: Array, space: Volume, fwhm: float) -> Array:
    """Smooth each image of `effects` within the mask, by a Gaussian kernel of `fwhm` mm.

    Least squares is linear, so this is the same as smoothing the scans.
    """

    def blur(values: Array) -> Array:
        sigma = fwhm / FWHM_PER_SIGMA / space.voxel_size
        volume = ndimage.gaussian_filter(space.to_volume(values), sigma, mode="constant")
        return space.to_values(volume)

    return np.asarray(np.array([blur(image) for image in effects]) / blur(np.ones(space.n_voxels)))
