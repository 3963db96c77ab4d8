"""Settings and their valid values, free of heavy imports so that ``--help`` stays quick."""

from dataclasses import dataclass
from math import isfinite

from .._errors import InputError, listing

METHODS = ("vb",)
SCALINGS = ("global", "voxel", "none")
PRIORS = ("laplacian", "loreta", "gmrf", "ugl", "wgl", "shrinkage", "uninformative")
AR_PRIORS = ("ugl", "gmrf", "loreta", "shrinkage", "uninformative", "tissue")
CANONICAL_BASES = ("canonical", "canonical+time", "canonical+time+dispersion")
FLEXIBLE_BASES = {"fourier": (5, 32.0), "hanning": (5, 32.0), "gamma": (3, 32.0), "fir": (10, 20.0)}
"""Default order and length in seconds."""
BASES = (*CANONICAL_BASES, *FLEXIBLE_BASES)
ORTHOGONALIZATIONS = ("all", "basis", "none")
HIGH_PASS = 128.0
PROBABILITY = 0.95


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"The {name} {value!r} is unknown. Choose from {listing(choices)}.")


def check_positive(name: str, value: float) -> None:
    if not (isfinite(value) and value > 0):
        raise InputError(f"The {name} is {value}. Give a finite number above zero.")


@dataclass(frozen=True)
class GammaPrior:
    scale: float
    shape: float

    def __post_init__(self) -> None:
        check_positive("scale of a hyperprior", self.scale)
        check_positive("shape of a hyperprior", self.shape)


@dataclass(frozen=True)
class VBSettings:
    prior: str = PRIORS[0]
    ar_order: int = 3
    ar_prior: str = AR_PRIORS[0]
    slicewise: bool = False
    tolerance: float = 0.01
    max_iterations: int = 200
    seed: int = 0
    conditioned_scans: int = 0
    """Leading scans that are not scored, if more than `ar_order`."""
    spatial_hyperprior: GammaPrior = GammaPrior(10.0, 0.1)
    noise_hyperprior: GammaPrior = GammaPrior(10.0, 0.1)
    ar_hyperprior: GammaPrior = GammaPrior(10_000.0, 0.1)

    def __post_init__(self) -> None:
        check_choice("prior", self.prior, PRIORS)
        check_choice("AR prior", self.ar_prior, AR_PRIORS)
        check_positive("tolerance", self.tolerance)
        check_positive("limit on iterations", self.max_iterations)
        if self.ar_order < 0:
            raise InputError(f"The AR order is {self.ar_order}. Give 0 or more.")
