"""EstimateVB."""

from collections.abc import Iterator
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .._records.arrays import Array
from .._records.bold import BoldInfo
from .._records.design import Design
from .._records.fit import Fit, StoredFit
from .._records.settings import JOINT_PRIORS, VB_METHODS, GammaPrior, VBSettings
from ._estimator import (
    Estimator,
    EstimatorInputs,
    EstimatorOutputs,
    NoiseOptions,
    show_progress,
    tissue_labels,
)

_DEFAULTS = VBSettings()


def _hyperprior(default: GammaPrior, of: str) -> Any:
    description = f"(scale, shape) of the Gamma prior on {of}"
    return traits.Tuple(
        astuple(default), traits.Float, traits.Float, usedefault=True, desc=description
    )


class VBOptions(NoiseOptions):
    method = traits.Enum(
        *VB_METHODS,
        usedefault=True,
        desc="posterior factorised over voxels, as published, or joint",
    )
    prior = traits.Enum(
        *JOINT_PRIORS, usedefault=True, desc="spatial prior on the effects; matern needs joint"
    )
    slicewise = traits.Bool(False, usedefault=True, desc="one model per slice of the third axis")
    samples = traits.Int(
        _DEFAULTS.samples, usedefault=True, desc="for joint variances, where they are not exact"
    )
    conditioned_scans = traits.Int(
        0, usedefault=True, desc="leading scans not scored; to compare AR orders, give the highest"
    )
    spatial_hyperprior = _hyperprior(_DEFAULTS.spatial_hyperprior, "each spatial precision")
    noise_hyperprior = _hyperprior(_DEFAULTS.noise_hyperprior, "each noise precision")
    ar_hyperprior = _hyperprior(_DEFAULTS.ar_hyperprior, "the precision of each AR image")


def vb_settings(inputs: dict[str, Any]) -> VBSettings:
    values = {field.name: inputs[field.name] for field in fields(VBSettings)}
    values |= {key: GammaPrior(*values[key]) for key in values if key.endswith("hyperprior")}
    return VBSettings(**values)


class _Inputs(EstimatorInputs, VBOptions):
    pass


class _Outputs(EstimatorOutputs):
    log_evidence = traits.Float(desc="the free energy")
    log_evidence_image = File(exists=True, desc="each voxel's contribution to it")
    resels = traits.List(traits.Float, desc="coefficient resels of each task regressor")


class EstimateVB(Estimator):
    """Fit the GLM with AR noise and spatial priors by variational Bayes (Penny et al. 2005)."""

    input_spec = _Inputs
    output_spec = _Outputs

    def _estimate(
        self, series: Iterator[Array], design: Design, bold: BoldInfo, inputs: dict[str, Any]
    ) -> Fit:
        from ..estimators._vb.estimate import estimate_vb

        return estimate_vb(
            series,
            design,
            bold.space.indices(),
            vb_settings(inputs),
            tissue_labels=tissue_labels(inputs, bold),
            progress=show_progress,
        )

    def _own_outputs(self, folder: Path, stored: StoredFit) -> dict[str, Any]:
        by_slice = np.atleast_2d(stored.fit.hyperparameters["resels"])
        return {"resels": by_slice.sum(axis=0).tolist()}
