"""Settings and their valid values, free of heavy imports so that ``--help`` stays quick."""

from dataclasses import dataclass
from math import isfinite

from .._errors import InputError, listing
from .limits import MAX_AR_ORDER, check_limit

VB_METHODS = ("vb", "joint")
SPARSE_METHODS = ("svglm", "ssglm")
SAMPLERS = ("mcmc", "svaro")
METHODS = ("adaptive", *VB_METHODS, "diffusion", *SPARSE_METHODS, *SAMPLERS)
MAX_EIGENMODE_VOXELS = 8000
LOCAL_PLUGINS, SLURM_PLUGINS = ("Linear", "MultiProc"), ("SLURM", "SLURMGraph")
SCALINGS = ("global", "voxel", "none")
PRIORS = ("laplacian", "loreta", "gmrf", "ugl", "wgl", "shrinkage", "uninformative")
JOINT_PRIORS = (*PRIORS, "matern")
DIFFUSION_PRIORS = ("geodesic", "euclidean", "shrinkage")
SPARSE_CONSTANTS = ("stable", "paper")
AR_PRIORS = ("ugl", "gmrf", "loreta", "shrinkage", "uninformative", "tissue")
CANONICAL_BASES = ("canonical", "canonical+time", "canonical+time+dispersion")
FLEXIBLE_BASES = {"fourier": (5, 32.0), "hanning": (5, 32.0), "gamma": (3, 32.0), "fir": (10, 20.0)}
"""Default order and length in seconds."""
BASES = (*CANONICAL_BASES, *FLEXIBLE_BASES)
TIMING_FORMATS = ("bids", "spm", "fsl", "afni")
TIMING_UNITS = ("secs", "scans", "msecs")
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
class BasicSettings:
    ar_order: int = 3
    max_iterations: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        check_positive("limit on iterations", self.max_iterations)
        for name, value in (("AR order", self.ar_order), ("seed", self.seed)):
            if value < 0:
                raise InputError(f"The {name} is {value}. Give 0 or more.")
        check_limit("--ar-order", self.ar_order, "lags", MAX_AR_ORDER, "Give a lower order")


@dataclass(frozen=True, kw_only=True)
class AscentSettings(BasicSettings):
    """For a method that iterates to an optimum."""

    tolerance: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("tolerance", self.tolerance)


@dataclass(frozen=True, kw_only=True)
class AdaptiveSettings(AscentSettings):
    """The prior on the effects is learnt whole, so there is nothing of it to set."""

    ar_prior: str = AR_PRIORS[0]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("AR prior", self.ar_prior, AR_PRIORS)


@dataclass(frozen=True, kw_only=True)
class Hyperpriors:
    spatial_hyperprior: GammaPrior = GammaPrior(10.0, 0.1)
    noise_hyperprior: GammaPrior = GammaPrior(10.0, 0.1)
    ar_hyperprior: GammaPrior = GammaPrior(10_000.0, 0.1)


@dataclass(frozen=True, kw_only=True)
class VBSettings(Hyperpriors, AscentSettings):
    method: str = VB_METHODS[0]
    prior: str = PRIORS[0]
    ar_prior: str = AR_PRIORS[0]
    slicewise: bool = False
    conditioned_scans: int = 0
    """Leading scans that are not scored, if more than `ar_order`."""
    samples: int = 200
    """For the variances of a joint posterior that is too large to be exact."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("AR prior", self.ar_prior, AR_PRIORS)
        check_choice("method", self.method, VB_METHODS)
        check_choice("prior", self.prior, JOINT_PRIORS)
        check_positive("number of samples", self.samples)
        if self.method == "vb" and self.prior not in PRIORS:
            raise InputError(
                f"The prior {self.prior!r} needs a joint posterior. Give --method joint."
            )


@dataclass(frozen=True, kw_only=True)
class DiffusionSettings(AscentSettings):
    ar_order: int = 0
    prior: str = DIFFUSION_PRIORS[0]
    slicewise: bool = False
    conditioned_scans: int = 0
    eigenmodes: float | None = None
    """The share of the Laplacian's modes that the prior keeps; None for the whole kernel."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("prior", self.prior, DIFFUSION_PRIORS)
        if self.eigenmodes is None:
            return
        if not 0 < self.eigenmodes <= 1:
            raise InputError(
                f"The share of eigenmodes is {self.eigenmodes}. Give one above 0 and up to 1."
            )
        if self.prior == "shrinkage":
            raise InputError("The shrinkage prior has no eigenmodes. Leave out --eigenmodes.")


@dataclass(frozen=True, kw_only=True)
class SparseSettings(AscentSettings):
    ar_order: int = 0
    method: str = SPARSE_METHODS[0]
    constants: str = SPARSE_CONSTANTS[0]
    slicewise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, SPARSE_METHODS)
        check_choice("set of constants", self.constants, SPARSE_CONSTANTS)


@dataclass(frozen=True, kw_only=True)
class SamplerSettings(Hyperpriors, BasicSettings):
    max_iterations: int = 2000
    """Sweeps per chain, of which the first half are burn-in."""
    prior: str = PRIORS[0]
    chains: int = 2
    conditioned_scans: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("prior", self.prior, PRIORS)
        check_positive("number of chains", self.chains)


@dataclass(frozen=True, kw_only=True)
class GibbsSettings(SamplerSettings):
    ar_prior: str = AR_PRIORS[0]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("AR prior", self.ar_prior, AR_PRIORS)


@dataclass(frozen=True, kw_only=True)
class SvaroSettings(SamplerSettings):
    ising_sparsity: tuple[float, ...] = (-1.0,)
    """The paper's beta_0: one for all lags, or one for each."""
    ising_smoothness: tuple[float, ...] = (0.3,)
    """The paper's beta_1, likewise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ar_order == 0:
            raise InputError("svaro chooses among lags up to --ar-order. Give 1 or more.")
        pairs = ("sparsity", self.ising_sparsity), ("smoothness", self.ising_smoothness)
        for name, values in pairs:
            if len(values) not in (1, self.ar_order) or not all(map(isfinite, values)):
                raise InputError(
                    f"The Ising {name} is {list(values)}. Give one finite number, or one for each "
                    f"of the {self.ar_order} lags."
                )
        if min(self.ising_smoothness) < 0:
            raise InputError(
                f"The Ising smoothness is {list(self.ising_smoothness)}. Give 0 or more."
            )
