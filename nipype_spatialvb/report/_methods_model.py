"""Sentences of a methods paragraph on the priors, the noise and the estimator."""

from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import counted
from ..estimators import PRIORS, Method, hyperpriors_in_use
from ..records import Fit

_HYPERPRIORS = {
    "spatial_hyperprior": "the effect images",
    "noise_hyperprior": "the noise",
    "ar_hyperprior": "the AR images",
}


def model_sentences(method: Method, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences on the `method`, and on its priors and noise model under `settings`."""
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
    if used := hyperpriors_in_use(settings):
        each = (
            f"scale {gamma.scale:g} and shape {gamma.shape:g} for {_HYPERPRIORS[name]}"
            for name, gamma in used.items()
        )
        yield f"The precisions had Gamma hyperpriors, with {'; '.join(each)}."


def outcome_sentences(fit: Fit) -> Iterator[str]:
    """Yield the sentence on how long the fit or the sampler ran, and whether it converged."""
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
