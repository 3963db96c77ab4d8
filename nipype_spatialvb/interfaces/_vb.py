"""The interface of the variational methods, ``vb`` and ``joint``."""

from ._estimator import Estimator, EstimatorInputs, EvidenceOutputs, with_options_of

_METHODS = ("vb", "joint")


@with_options_of(*_METHODS)
class _Inputs(EstimatorInputs):
    """The inputs of `EstimateVB`: the data, the design and the methods' options."""


class EstimateVB(Estimator):
    """Fit the GLM with AR noise and spatial priors by variational Bayes (Penny et al. 2005).

    The method `vb` factorises the posterior over voxels, as published, and `joint` does not. It
    gives the stored fit, with each voxel's posterior mean and covariance, and the free energy by
    which `CompareModels` compares fits.
    """

    input_spec = _Inputs
    output_spec = EvidenceOutputs
    _methods = _METHODS
