"""Sentences of a methods paragraph on the priors, the noise and the estimator."""

from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import counted
from ..estimators import PRIORS, Hyperpriors, Method
from ..records import Fit

_HYPERPRIORS = {
    "spatial": "effects' precisions",
    "noise": "noise precisions",
    "ar": "AR precisions",
}


def model_sentences(method: Method, settings: Mapping[str, Any]) -> Iterator[str]:
    yield method.words
    if prior := PRIORS.get(settings.get("prior", "")):
        learnt = "; its strength was learnt from the data" * prior.is_learnt
        yield f"Each image of task effects had {prior.words}{learnt}."
    yield from method.prior_words(settings)
    if settings.get("slicewise"):
        yield "Each slice was fitted on its own."
    yield method.noise_words(settings)
    if settings.get("conditioned_scans", 0) > settings["ar_order"]:
        yield f"The first {counted(settings['conditioned_scans'], 'scan')} of a run went unscored."
    for name, what in _HYPERPRIORS.items():
        given = settings.get(f"{name}_hyperprior")
        if given and given != vars(getattr(Hyperpriors, f"{name}_hyperprior")):
            yield (
                f"The {what} had a Gamma hyperprior of shape {given['shape']:g} and scale "
                f"{given['scale']:g}."
            )


def outcome_sentences(fit: Fit) -> Iterator[str]:
    converged = fit.convergence.converged
    if sampling := fit.sampling:
        yield (
            f"The sampler ran {counted(sampling.chains, 'chain')} of {sampling.sweeps:,} sweeps "
            f"(seed {fit.settings['seed']}), of which the first half were discarded, and "
            f"{'met' if converged else 'did NOT meet'} the package's criteria of convergence."
        )
    else:
        yield (
            f"The fit {'converged' if converged else 'did NOT converge'} to a tolerance of "
            f"{fit.settings['tolerance']:g} in {counted(fit.n_iterations, 'iteration')}."
        )
