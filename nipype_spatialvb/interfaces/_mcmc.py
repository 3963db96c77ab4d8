"""The interface of the samplers, ``mcmc`` and ``svaro``."""

from nipype.interfaces.base import Directory, traits

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("mcmc", "svaro")


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    """The inputs of `EstimateMCMC`: the data, the design, the options and the checkpoints."""

    checkpoint_dir = Directory(
        nohash=True, desc="where the checkpoint is kept; if unset, in the node's own folder"
    )
    checkpoint_interval = traits.Range(
        low=0.0, value=10.0, usedefault=True, nohash=True, desc="least seconds between checkpoints"
    )


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    """The outputs of `EstimateMCMC`: the fit, its predictive score and the samplers' maps."""

    lpml = traits.Float(desc="log pseudo-marginal likelihood; higher predicts better")


class EstimateMCMC(Estimator):
    """Sample the posterior of the GLM with AR noise and spatial priors (Teng et al. 2017).

    The method `mcmc` has one AR order, and `svaro` chooses the lags voxel by voxel. The stored fit
    holds each voxel's posterior mean and covariance, and maps show how well the chains mixed. A
    node that was killed resumes from its checkpoint.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
    _can_resume = True  # so that Nipype leaves a killed node's checkpoint in its folder
