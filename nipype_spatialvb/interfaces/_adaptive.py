"""EstimateAdaptive."""

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("adaptive",)


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    pass


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    pass


class EstimateAdaptive(Estimator):
    """Fit the GLM with smoothing that varies over the brain, allowing for smooth noise."""

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
