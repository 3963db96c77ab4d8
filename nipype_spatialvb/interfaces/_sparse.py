"""EstimateSparse."""

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("svglm", "ssglm")


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    pass


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    pass


class EstimateSparse(Estimator):
    """Fit SVGLM or SSGLM by their posterior mode (Oikonomou and Blekas).

    The method `svglm` has the spatial prior alone, and `ssglm` adds sparsity. `ComputePPM` gives
    the paper's t map of such a fit.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
