"""Spatial Bayesian analysis of task fMRI.

Public: the names below, and those exported by ``interfaces``, ``workflows`` and ``simulation``.
Modules whose name starts with an underscore may change in any release.
"""

from ._errors import ConvergenceWarning, InputError
from ._version import __version__

__all__ = ["ConvergenceWarning", "InputError", "__version__"]
