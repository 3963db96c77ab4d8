"""Declare the options that several methods share.

A method's settings inherit from the classes whose options it honours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..limits import MAX_AR_ORDER, check_limit
from ..options import FROM_ONE, FROM_ZERO, POSITIVE, GammaPrior, Options, option, option_like
from ._priors import PRIORS, priors_for

if TYPE_CHECKING:
    from ..geometry import Space


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The options that every method has. They are checked when the settings are made."""

    ar_order: int = option(
        3, "Order of the noise's AR model; 0 for white noise.", within=FROM_ZERO, noun="AR order"
    )
    max_iterations: int = option(
        200,
        "Stop and warn after this many iterations.",
        within=FROM_ONE,
        noun="limit on iterations",
    )
    seed: int = option(0, "Seed for all random numbers.", within=FROM_ZERO)

    def __post_init__(self) -> None:
        self.check()
        check_limit("--ar-order", self.ar_order, "lags", MAX_AR_ORDER, "Give a lower order")

    def check_against(self, space: "Space") -> None:
        """Refuse an option that does not suit the voxels of `space`, before any scan is read."""


@dataclass(frozen=True, kw_only=True)
class AscentSettings(Settings):
    """The settings of a method that iterates to an optimum, and so has a tolerance."""

    tolerance: float = option(
        0.01,
        "Stop when no mean moves by this many SDs, and no log hyperparameter by this much.",
        within=POSITIVE,
    )


@dataclass(frozen=True, kw_only=True)
class PooledNoiseSettings(AscentSettings):
    """The settings of a method in which all voxels of a run share one AR filter."""

    ar_order: int = option_like(
        Settings,
        "ar_order",
        default=0,
        help="Order of one AR filter for all voxels of a run. The papers have none.",
    )


@dataclass(frozen=True, kw_only=True)
class EffectPrior(Options):
    """The option that chooses the spatial prior on the task effects."""

    prior: str = option(
        "laplacian",
        "Spatial prior on the effects; matern needs joint.",
        choices=priors_for("effects"),
    )


@dataclass(frozen=True, kw_only=True)
class ARPrior(Options):
    """The option that chooses the prior on the voxels' AR coefficients."""

    ar_prior: str = option(
        "ugl", "Prior on the voxels' AR coefficients.", choices=priors_for("noise"), noun="AR prior"
    )


@dataclass(frozen=True, kw_only=True)
class Slicewise(Options):
    """The option to fit each slice as a separate model."""

    slicewise: bool = option(False, "Fit one model per slice of the third axis, as the papers do.")


@dataclass(frozen=True, kw_only=True)
class ConditionedScans(Options):
    """The option to leave leading scans unscored, so that fits of different AR orders compare."""

    conditioned_scans: int = option(
        0,
        "Leading scans that are not scored. To compare AR orders, give the highest of them.",
        within=FROM_ZERO,
        noun="number of conditioned scans",
    )


def _hyperprior(scale: float, precision_words: str) -> Any:
    """Declare an option for a Gamma hyperprior, whose default has this `scale` and shape 0.1."""
    text = f"Scale and shape of the Gamma prior on {precision_words}. Its mean is their product."
    return option(GammaPrior(scale, 0.1), text)


@dataclass(frozen=True, kw_only=True)
class Hyperpriors(Options):
    """The options for the Gamma priors on the precisions alpha, lambda and beta."""

    spatial_hyperprior: GammaPrior = _hyperprior(10.0, "the precision of each effect image")
    noise_hyperprior: GammaPrior = _hyperprior(10.0, "each voxel's noise precision")
    ar_hyperprior: GammaPrior = _hyperprior(10_000.0, "the precision of each AR image")


def hyperpriors_in_use(settings: Mapping[str, Any]) -> dict[str, GammaPrior]:
    """Return the hyperpriors that had a part in a fit, by option, from its recorded `settings`.

    A hyperprior has a part if the model has that precision and learns it.
    """

    def is_learnt(key: str) -> bool:
        return key not in settings or PRIORS[settings[key]].is_learnt

    used = {
        "spatial_hyperprior": is_learnt("prior"),
        "noise_hyperprior": True,
        "ar_hyperprior": settings["ar_order"] and is_learnt("ar_prior"),
    }
    return {key: GammaPrior(**settings[key]) for key in used if used[key] and key in settings}
