"""Settings and their valid values, free of heavy imports so that ``--help`` stays quick."""

from dataclasses import dataclass
from math import isfinite

from .._errors import InputError, listing

VB_METHODS = ("vb", "joint")
METHODS = ("adaptive", *VB_METHODS)
SCALINGS = ("global", "voxel", "none")
PRIORS = ("laplacian", "loreta", "gmrf", "ugl", "wgl", "shrinkage", "uninformative")
JOINT_PRIORS = (*PRIORS, "matern")
AR_PRIORS = ("ugl", "gmrf", "loreta", "shrinkage", "uninformative", "tissue")
CANONICAL_BASES = ("canonical", "canonical+time", "canonical+time+dispersion")
FLEXIBLE_BASES = {"fourier": (5, 32.0), "hanning": (5, 32.0), "gamma": (3, 32.0), "fir": (10, 20.0)}
"""Default order and length in seconds."""
BASES = (*CANONICAL_BASES, *FLEXIBLE_BASES)
ORTHOGONALIZATIONS = ("all", "basis", "none")
PROPER_PRIORS = ("laplacian", "matern", "shrinkage", "tissue")
REGION_SUMMARIES = ("voxels", "mean", "eigenvariate")
NOISE_ORDERS = (0, 1, 2, 3, 4, 5)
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


@dataclass(frozen=True, kw_only=True)
class SharedSettings:
    ar_order: int = 3
    ar_prior: str = AR_PRIORS[0]
    tolerance: float = 0.01
    max_iterations: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("AR prior", self.ar_prior, AR_PRIORS)
        check_positive("tolerance", self.tolerance)
        check_positive("limit on iterations", self.max_iterations)
        for name, value in (("AR order", self.ar_order), ("seed", self.seed)):
            if value < 0:
                raise InputError(f"The {name} is {value}. Give 0 or more.")


@dataclass(frozen=True, kw_only=True)
class AdaptiveSettings(SharedSettings):
    """The prior is learnt whole, so there is nothing of it to set."""


@dataclass(frozen=True, kw_only=True)
class VBSettings(SharedSettings):
    method: str = VB_METHODS[0]
    prior: str = PRIORS[0]
    slicewise: bool = False
    conditioned_scans: int = 0
    """Leading scans that are not scored, if more than `ar_order`."""
    samples: int = 200
    """For the variances of a joint posterior that is too large to be exact."""
    spatial_hyperprior: GammaPrior = GammaPrior(10.0, 0.1)
    noise_hyperprior: GammaPrior = GammaPrior(10.0, 0.1)
    ar_hyperprior: GammaPrior = GammaPrior(10_000.0, 0.1)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, VB_METHODS)
        check_choice("prior", self.prior, JOINT_PRIORS)
        check_positive("number of samples", self.samples)
        if self.method == "vb" and self.prior not in PRIORS:
            raise InputError(
                f"The prior {self.prior!r} needs a joint posterior. Give --method joint."
            )
