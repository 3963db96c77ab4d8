"""The interface of the default method, ``adaptive``."""

from nipype.interfaces.base import traits

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("adaptive",)


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    """The inputs of `EstimateAdaptive`: the data, the design and the method's options."""

    # The default puts this in the cache key, so a cached fit that can give no findings is redone.
    unsmoothed = traits.Bool(
        True, usedefault=True, desc="whether the fit keeps what findings, regions and raw maps need"
    )


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    """The outputs of `EstimateAdaptive`: those of any estimator, and the map of smoothness."""


class EstimateAdaptive(Estimator):
    """Fit the GLM with smoothing that varies over the brain, allowing for smooth noise.

    It fits least squares with AR noise at each voxel, and then learns from the data how much to
    smooth each place. The stored fit holds each voxel's posterior mean and covariance. This is the
    default method, and the only one from whose fit `ComputePPM` can make findings.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
