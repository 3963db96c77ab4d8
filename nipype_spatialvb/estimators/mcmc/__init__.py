"""Declare the samplers of Teng, Nathoo and Johnson: GLM-AR by Gibbs sampling, and SVARO.

SVARO is the model with spatially varying autoregressive orders.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite

from ..._errors import InputError, joined
from ...options import FROM_ONE, option, option_like
from .._cost import Cost
from .._method import GAUSSIAN_POSTERIOR, PENNY_2005, Method, MethodMap, RecordedSettings
from .._settings import ARPrior, ConditionedScans, EffectPrior, Hyperpriors, Settings

TENG_2017 = "Teng et al. 2017"


@dataclass(frozen=True, kw_only=True)
class SamplerSettings(ConditionedScans, EffectPrior, Hyperpriors, Settings):
    """The settings that both samplers have: the priors, and the number and length of the chains."""

    max_iterations: int = option_like(
        Settings, "max_iterations", default=2000, help="Sweeps per chain, half of them burn-in."
    )
    chains: int = option(
        2, "Chains to run, each with its own start.", within=FROM_ONE, noun="number of chains"
    )


@dataclass(frozen=True, kw_only=True)
class GibbsSettings(ARPrior, SamplerSettings):
    """The settings of mcmc, which has one AR order and a prior on the images of AR coefficients."""


@dataclass(frozen=True, kw_only=True)
class SvaroSettings(SamplerSettings):
    """The settings of svaro, which chooses the lags voxel by voxel under an Ising prior."""

    ar_order: int = option_like(Settings, "ar_order", help="The highest lag to choose from.")
    ising_sparsity: Sequence[float] = option(
        (-1.0,), "Prior log odds of a lag (the paper's beta_0); one value, or one per lag."
    )
    ising_smoothness: Sequence[float] = option(
        (0.3,), "The pull of a neighbour (the paper's beta_1); one value, or one per lag."
    )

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


def _svaro_noise_words(settings: RecordedSettings) -> str:
    """Describe svaro's noise model and its Ising parameters, for the methods paragraph."""
    sparsity, smoothness = (
        joined(f"{value:g}" for value in settings[f"ising_{name}"])
        for name in ("sparsity", "smoothness")
    )
    return (
        f"The noise was autoregressive, with each lag up to {settings['ar_order']} present or "
        f"absent at each voxel under an Ising prior (sparsity {sparsity}; smoothness {smoothness})."
    )


_MAPS = {
    "lpml": MethodMap("each voxel's share of the LPML"),
    "rhat": MethodMap(
        "the largest split R-hat of a voxel's effects",
        "Mixing of the chains",
        "split R-hat (ratio)",
        "The worst of each voxel's effects.",
    ),
    "ess": MethodMap("the smallest effective sample size of a voxel's effects"),
    "aicorder": MethodMap(
        "AR order of the least-squares residuals, by AIC",
        "Order of the noise, by AIC",
        "AR order (lags)",
        "An exploratory map, from each voxel's least-squares residuals. It plays no part in the "
        "fit.",
    ),
}
_SVARO_MAPS = {
    "arorder": MethodMap(
        "for svaro: the highest lag that is probably present",
        "Order of the noise",
        "AR order (lags)",
        "The highest lag whose posterior probability is above one half.",
    ),
    "inclusion": MethodMap("for svaro: the probability of each lag"),
}
_method = partial(
    Method,
    position=4,
    function=f"{__name__}._estimate:estimate_mcmc",
    posterior_words=GAUSSIAN_POSTERIOR,
    references={
        TENG_2017: "Teng M, Nathoo FS, Johnson TD (2017). Bayesian analysis of fMRI data with "
        "spatially-varying autoregressive orders. arXiv:1710.01434"
    },
)
DECLARED = [
    _method(
        name="mcmc",
        settings=GibbsSettings,
        cost=Cost(390, (1680, 2.1, 2.2, 3.8, 21, 6.3), 0.3, is_sampler=True),
        maps=_MAPS,
        words=f"The model of {PENNY_2005} was sampled by Markov chain Monte Carlo "
        f"(see {TENG_2017}).",
    ),
    _method(
        name="svaro",
        settings=SvaroSettings,
        cost=Cost(420, (1370, 2.25, 1.8, 1.9, 17.5, 6.4), 0.3, is_sampler=True),
        maps=_MAPS | _SVARO_MAPS,
        words=f"The model with spatially varying autoregressive orders of {TENG_2017} was "
        "sampled by Markov chain Monte Carlo.",
        noise_words=_svaro_noise_words,
    ),
]
