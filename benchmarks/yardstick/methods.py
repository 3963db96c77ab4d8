"""The methods to compare. Each gives a mean and an SD for every task regressor and voxel."""

from typing import NamedTuple

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm

from nipype_spatialvb import analysis
from nipype_spatialvb.estimators import METHODS, FitInput
from nipype_spatialvb.estimators.adaptive import AdaptiveSettings
from nipype_spatialvb.estimators.adaptive.unsmoothed import fit_flat
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.inference import RawEstimates
from nipype_spatialvb.records import (
    Array,
    BoldInfo,
    ContrastOptions,
    Design,
    Prepared,
    RunInfo,
    StoredFit,
)

from .data import Run

KERNELS = (4, 6, 8, 12)
AR_ORDER = VBSettings.ar_order


class Estimate(NamedTuple):
    """A method's effects and their SDs, each [regressors, voxels]."""

    mean: Array
    sd: Array


def prepared(runs: list[Run]) -> Prepared:
    """Wrap the runs as the record that `analysis.estimate` takes, with no scaling."""
    space = runs[0].space
    infos = tuple(RunInfo("run", run.timing.n_scans, run.tr, "given") for run in runs)
    bold = BoldInfo(space, np.empty(0), infos, "none", "given", {})
    return Prepared(bold, [run.series for run in runs])


def fitted(method: str, runs: list[Run], design: Design) -> StoredFit:
    """Fit with every setting at its default, except that no method takes the noise for white."""
    settings = METHODS[method].settings_from({"ar_order": AR_ORDER})
    return analysis.estimate(METHODS[method], settings, prepared(runs), design, unsmoothed=False)


def unsmoothed(run: Run, design: Design) -> RawEstimates:
    """Fit the run with no spatial prior on its effects."""
    data = FitInput([run.series], design, run.space)
    return RawEstimates(fit_flat(data, AdaptiveSettings())[1], design)


def contrasts_of(
    method: str, runs: list[Run], design: Design, contrasts: list[str]
) -> list[analysis.ContrastResult]:
    """Fit the runs by `method`, and return the result of each contrast."""
    options = ContrastOptions(contrasts=contrasts)
    return list(analysis.contrast(fitted(method, runs, design), options))


def bayesian(method: str, runs: list[Run], design: Design) -> Estimate:
    """Return the maps that users of `method` get for each regressor."""
    maps = [result.ppm for result in contrasts_of(method, runs, design, list(design.regressors))]
    return Estimate(
        np.vstack([ppm.effect for ppm in maps]), np.vstack([ppm.variance for ppm in maps]) ** 0.5
    )


def smoothed_glm(fwhm: float | None, runs: list[Run], design: Design) -> Estimate:
    """Fit nilearn's AR(1) GLM after smoothing, and average the runs as its fixed effects do."""
    size, effects, variances = len(design.regressors), [], []
    for run, part in zip(runs, design.runs, strict=True):
        matrix = np.hstack([part.task, part.nuisance])
        results = run_glm(run.smoothed(fwhm), matrix, noise_model="ar1")
        contrasts = [compute_contrast(*results, row) for row in np.eye(size, matrix.shape[1])]
        effects.append([contrast.effect_size() for contrast in contrasts])
        variances.append([contrast.effect_variance() for contrast in contrasts])
    return Estimate(np.mean(effects, axis=0), np.sqrt(np.sum(variances, axis=0)) / len(runs))
