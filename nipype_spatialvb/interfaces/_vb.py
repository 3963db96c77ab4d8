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
from .._records.settings import AR_PRIORS, PRIORS, GammaPrior, VBSettings
from ..io._images import read_labels
from ._base import logger
from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs

_DEFAULTS = VBSettings()


def _hyperprior(default: GammaPrior, of: str) -> Any:
    description = f"(scale, shape) of the Gamma prior on {of}"
    return traits.Tuple(
        astuple(default), traits.Float, traits.Float, usedefault=True, desc=description
    )


class _Inputs(EstimatorInputs):
    prior = traits.Enum(*PRIORS, usedefault=True, desc="spatial prior on the task effects")
    ar_order = traits.Int(_DEFAULTS.ar_order, usedefault=True, desc="of the noise; 0 for white")
    ar_prior = traits.Enum(*AR_PRIORS, usedefault=True, desc="prior on the AR coefficients")
    tissue_labels = File(exists=True, desc="classes 1, 2, ... for the tissue AR prior")
    slicewise = traits.Bool(False, usedefault=True, desc="one model per slice of the third axis")
    tolerance = traits.Float(
        _DEFAULTS.tolerance,
        usedefault=True,
        desc="stop when no mean moves by this many posterior SDs, and no log precision by this",
    )
    max_iterations = traits.Int(_DEFAULTS.max_iterations, usedefault=True, desc="then warn")
    seed = traits.Int(0, usedefault=True, desc="for the log-determinant in the free energy")
    conditioned_scans = traits.Int(
        0, usedefault=True, desc="leading scans not scored; to compare AR orders, give the highest"
    )
    spatial_hyperprior = _hyperprior(_DEFAULTS.spatial_hyperprior, "each spatial precision")
    noise_hyperprior = _hyperprior(_DEFAULTS.noise_hyperprior, "each noise precision")
    ar_hyperprior = _hyperprior(_DEFAULTS.ar_hyperprior, "the precision of each AR image")


class _Outputs(EstimatorOutputs):
    resels = traits.List(traits.Float, desc="coefficient resels of each task regressor")


class EstimateVB(Estimator):
    """Fit the GLM with AR noise and spatial priors by variational Bayes (Penny et al. 2005)."""

    input_spec = _Inputs
    output_spec = _Outputs

    def _estimate(
        self, series: Iterator[Array], design: Design, bold: BoldInfo, inputs: dict[str, Any]
    ) -> Fit:
        from ..estimators._vb.estimate import estimate_vb

        values = {field.name: inputs[field.name] for field in fields(VBSettings)}
        values |= {key: GammaPrior(*values[key]) for key in values if key.endswith("hyperprior")}
        labels = inputs.get("tissue_labels")
        fit = estimate_vb(
            series,
            design,
            bold.space.indices(),
            VBSettings(**values),
            tissue_labels=read_labels(Path(labels), bold.space) if labels else None,
            progress=lambda message: logger.info("Fitting: %s", message),
        )
        fit.settings["tissue_labels"] = labels
        return fit

    def _own_outputs(self, folder: Path, stored: StoredFit) -> dict[str, Any]:
        by_slice = np.atleast_2d(stored.fit.hyperparameters["resels"])
        return {"resels": by_slice.sum(axis=0).tolist()}
