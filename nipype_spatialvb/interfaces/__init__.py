"""Nipype interfaces: files in, one call to the core, files out."""

from ._adaptive import EstimateAdaptive
from ._compare import CompareModels
from ._design import SpecifyDesign
from ._ppm import ComputePPM
from ._prepare import PrepareBOLD
from ._report import WriteReport
from ._vb import EstimateVB

__all__ = [
    "CompareModels",
    "ComputePPM",
    "EstimateAdaptive",
    "EstimateVB",
    "PrepareBOLD",
    "SpecifyDesign",
    "WriteReport",
]
