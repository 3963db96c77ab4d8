"""The interface of the method ``diffusion``."""

from ._estimator import Estimator, EstimatorInputs, EvidenceOutputs, with_maps_of, with_options_of

_METHODS = ("diffusion",)


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    """The inputs of `EstimateDiffusion`: the data, the design and the method's options."""


@with_maps_of(*_METHODS)
class _Outputs(EvidenceOutputs):
    """The outputs of `EstimateDiffusion`: the fit, its evidence and the method's maps."""


class EstimateDiffusion(Estimator):
    """Fit the GLM with a diffusion prior, by maximising the evidence (Harrison et al. 2008).

    The `geodesic` prior stops smoothing at the edges of the effects, `euclidean` smooths evenly,
    and `shrinkage` does not smooth. It gives the stored fit and its log evidence.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
