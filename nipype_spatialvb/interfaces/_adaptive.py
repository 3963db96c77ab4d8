"""EstimateAdaptive."""

from nipype.interfaces.base import traits

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("adaptive",)


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    # Being set, it enters the cache key, so a cached fit that can give no findings is made again.
    unsmoothed = traits.Bool(
        True, usedefault=True, desc="whether the fit keeps what findings, regions and raw maps need"
    )


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    pass


class EstimateAdaptive(Estimator):
    """Fit the GLM with smoothing that varies over the brain, allowing for smooth noise."""

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
