"""EstimateDiffusion."""

from ._estimator import Estimator, EstimatorInputs, EvidenceOutputs, with_maps_of, with_options_of

_METHODS = ("diffusion",)


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    pass


@with_maps_of(*_METHODS)
class _Outputs(EvidenceOutputs):
    pass


class EstimateDiffusion(Estimator):
    """Fit the GLM with a diffusion prior, by maximising the evidence (Harrison et al. 2008)."""

    input_spec = _Inputs
    output_spec = _Outputs
    _methods = _METHODS
