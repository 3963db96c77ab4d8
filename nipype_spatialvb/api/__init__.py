"""Fitting from Python, in memory and without Nipype. The package exports these names."""

from ._fit import fit
from ._result import ContrastMaps, FitResult, load_fit

__all__ = ["ContrastMaps", "FitResult", "fit", "load_fit"]
