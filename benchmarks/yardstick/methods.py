"""The contestants. Each gives a mean and an SD for every task regressor and voxel."""

from typing import NamedTuple

import nibabel as nib
import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from nilearn.image import smooth_img

from nipype_spatialvb.estimators import METHODS, FitInput
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.packed import diagonal_entries
from nipype_spatialvb.records import Array, Design

from .data import Run

KERNELS = (4, 6, 8, 12)
AR_ORDER = VBSettings.ar_order


class Estimate(NamedTuple):
    mean: Array
    sd: Array


def bayesian(method: str, runs: list[Run], design: Design) -> Estimate:
    """With every setting at its default, except that none takes the noise for white."""
    space = runs[0].space
    data = FitInput([space.to_values(run.volumes) for run in runs], design, space)
    fit = METHODS[method].estimate(data, METHODS[method].settings_from({"ar_order": AR_ORDER}))
    return Estimate(fit.mean, np.sqrt(fit.covariance[diagonal_entries(len(fit.mean))]))


def smoothed_glm(fwhm: float | None, runs: list[Run], design: Design) -> Estimate:
    """nilearn's smoothing and AR(1) GLM; runs are averaged, as in its fixed effects."""
    size, effects, variances = len(design.regressors), [], []
    for run, part in zip(runs, design.runs, strict=True):
        image = smooth_img(nib.Nifti1Image(run.volumes, run.space.affine), fwhm)
        matrix = np.hstack([part.task, part.nuisance])
        results = run_glm(run.space.to_values(image.get_fdata()), matrix, noise_model="ar1")
        contrasts = [compute_contrast(*results, row) for row in np.eye(size, matrix.shape[1])]
        effects.append([contrast.effect_size() for contrast in contrasts])
        variances.append([contrast.effect_variance() for contrast in contrasts])
    return Estimate(np.mean(effects, axis=0), np.sqrt(np.sum(variances, axis=0)) / len(runs))
