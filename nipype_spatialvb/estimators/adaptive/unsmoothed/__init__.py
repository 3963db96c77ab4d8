"""The fit with no spatial prior. The adaptive method starts from it, and every method keeps it."""

from ._flat import fit_flat, reparametrised
from ._null_maps import Residuals
from ._run_bases import run_bases
