"""The contestants. Each gives a mean and an SD for every task regressor and voxel."""

from typing import NamedTuple

import nibabel as nib
import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from nilearn.image import smooth_img

from nipype_spatialvb._compute.packed import diagonal_entries
from nipype_spatialvb._records.arrays import Array
from nipype_spatialvb._records.design import Design
from nipype_spatialvb._records.settings import (
    SPARSE_METHODS,
    VB_METHODS,
    AdaptiveSettings,
    DiffusionSettings,
    GibbsSettings,
    SparseSettings,
    SvaroSettings,
    VBSettings,
)
from nipype_spatialvb.estimators._adaptive.estimate import estimate_adaptive
from nipype_spatialvb.estimators._diffusion.estimate import estimate_diffusion
from nipype_spatialvb.estimators._mcmc.estimate import estimate_mcmc
from nipype_spatialvb.estimators._sparse.estimate import estimate_sparse
from nipype_spatialvb.estimators._vb.estimate import estimate_vb

from .data import Run

KERNELS = (4, 6, 8, 12)
AR_ORDER = VBSettings.ar_order


class Estimate(NamedTuple):
    mean: Array
    sd: Array


def bayesian(method: str, runs: list[Run], design: Design) -> Estimate:
    """With every setting at its default, except that none takes the noise for white."""
    space = runs[0].space
    arguments = [space.to_values(run.volumes) for run in runs], design, space.indices()
    if method == "adaptive":
        fit = estimate_adaptive(*arguments, AdaptiveSettings(), voxel_size=space.voxel_size)
    elif method in VB_METHODS:
        fit = estimate_vb(*arguments, VBSettings(method=method))
    elif method in SPARSE_METHODS:
        fit = estimate_sparse(*arguments, SparseSettings(method=method, ar_order=AR_ORDER))
    elif method == "diffusion":
        fit = estimate_diffusion(*arguments, DiffusionSettings(ar_order=AR_ORDER))
    else:
        fit = estimate_mcmc(*arguments, GibbsSettings() if method == "mcmc" else SvaroSettings())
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
