"""EstimateVB."""

from ._estimator import Estimator, EstimatorInputs, EvidenceOutputs, with_options_of

_METHODS = ("vb", "joint")


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    pass


class EstimateVB(Estimator):
    """Fit the GLM with AR noise and spatial priors by variational Bayes (Penny et al. 2005).

    The method `vb` factorises the posterior over voxels, as published, and `joint` does not.
    """

    input_spec = _Inputs
    output_spec = EvidenceOutputs
    _methods = _METHODS
