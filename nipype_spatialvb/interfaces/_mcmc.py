"""EstimateMCMC."""

from nipype.interfaces.base import Directory, traits

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("mcmc", "svaro")


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    checkpoint_dir = Directory(
        nohash=True, desc="where the checkpoint is kept; if unset, in the node's own folder"
    )
    checkpoint_interval = traits.Range(
        low=0.0, value=10.0, usedefault=True, nohash=True, desc="least seconds between checkpoints"
    )


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    lpml = traits.Float(desc="log pseudo-marginal likelihood; higher predicts better")


class EstimateMCMC(Estimator):
    """Sample the GLM-AR model, or SVARO with its spatially varying AR order (Teng et al.)."""

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
    _can_resume = True  # so that Nipype leaves a killed node's checkpoint in its folder
