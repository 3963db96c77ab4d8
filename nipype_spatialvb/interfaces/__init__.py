"""Nipype interfaces: files in, one call to the core, files out."""

from ._adaptive import EstimateAdaptive
from ._anova import BayesianANOVA
from ._compare import CompareModels
from ._compare_bases import CompareBases
from ._design import SpecifyDesign
from ._diffusion import EstimateDiffusion
from ._mcmc import EstimateMCMC
from ._ppm import ComputePPM
from ._prepare import PrepareBOLD
from ._report import WriteReport
from ._sparse import EstimateSparse
from ._vb import EstimateVB

__all__ = [
    "BayesianANOVA",
    "CompareBases",
    "CompareModels",
    "ComputePPM",
    "EstimateAdaptive",
    "EstimateDiffusion",
    "EstimateMCMC",
    "EstimateSparse",
    "EstimateVB",
    "PrepareBOLD",
    "SpecifyDesign",
    "WriteReport",
]
