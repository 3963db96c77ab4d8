"""The interface of the methods ``svglm`` and ``ssglm``."""

from ._estimator import Estimator, EstimatorInputs, EstimatorOutputs, with_maps_of, with_options_of

_METHODS = ("svglm", "ssglm")


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    """The inputs of `EstimateSparse`: the data, the design and the methods' options."""


@with_maps_of(*_METHODS)
class _Outputs(EstimatorOutputs):
    """The outputs of `EstimateSparse`: those of any estimator, and the map of coupling."""


class EstimateSparse(Estimator):
    """Fit the GLM with an edge-preserving spatial prior, by its mode (Oikonomou and Blekas).

    The method `svglm` has the spatial prior alone, and `ssglm` adds sparsity. `ComputePPM` gives
    the paper's t map of such a fit.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
