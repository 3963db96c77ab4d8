"""Fair comparisons for a prior that is made from the data, and so inflates its own evidence.

A held-out score is the log-likelihood of each half of the scans under a fit of the other half, less
that under no effects. A row is one model's line in ``models.tsv``.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from .._errors import joined
from ..estimators import PRIORS
from ..records import Evidence, StoredFit
from ._firmness import FIRM, ResampledRow, Winner


@dataclass(frozen=True)
class HeldOutRow(ResampledRow):
    """A row of ``models.tsv`` for a comparison on held-out scans.

    Its probability, Bayes factor and resamples come from `held_out_score`, not from the evidence.
    """

    held_out_score: float
    """The log-likelihood of the held-out scans, less that under no effects, in nats."""


def with_data_shaped_prior(fits: Mapping[str, StoredFit]) -> list[str]:
    """Return the names of the fits whose prior is shaped by the data that it then scores."""
    priors = {name: stored.fit.settings["prior"] for name, stored in fits.items()}
    return [name for name, prior in priors.items() if PRIORS[prior].is_shaped_by_data]


def held_out_scores(fits: Mapping[str, StoredFit]) -> dict[str, Evidence] | None:
    """Return each fit's voxel-wise held-out score, if these should replace the evidences.

    They should if some fit's prior is shaped by the data, and all fits have such scores, one task
    design and one AR order, so that they were scored on the same halves. Otherwise it returns None.
    """
    first = next(iter(fits.values()))
    if with_data_shaped_prior(fits) and all(
        "heldout" in stored.fit.maps and _differ_only_in_prior(first, stored)
        for stored in fits.values()
    ):
        return {name: Evidence(stored.fit.maps["heldout"]) for name, stored in fits.items()}
    return None


def fairness_warnings(fits: Mapping[str, StoredFit]) -> list[str]:
    """Warn if some fit's prior is shaped by the data, and say how the fits can be ranked."""
    if not (names := with_data_shaped_prior(fits)):
        return []
    flaw = (
        f"The prior of {joined(names)} is shaped by the data that it then scores, which flatters "
        "its evidence: it can win on pure noise."
    )
    if held_out_scores(fits):
        return [f"{flaw} The fits are therefore ranked on held-out scans, not by their evidence."]
    return [
        f"{flaw} A fair ranking needs diffusion fits with one design and AR order, each of which "
        "has a held_out_score in its fit.json. Otherwise, compare fits with another --prior."
    ]


def as_held_out(
    rows: list[ResampledRow], winner: Winner, log_evidences: list[float]
) -> tuple[list[ResampledRow], Winner]:
    """Relabel the rows and the winner that were made from held-out scores, not from evidences.

    Each row comes with its score in `log_evidence`. The score moves to `held_out_score`, and the
    model's true evidence, from `log_evidences`, replaces it. No winner is named unless some model
    predicts clearly better than a map of zeros.
    """
    scored: list[ResampledRow] = [
        HeldOutRow(
            **asdict(replace(row, log_evidence=evidence, kind="held-out scans")),
            held_out_score=row.log_evidence,
        )
        for row, evidence in zip(rows, log_evidences, strict=True)
    ]
    if max(row.log_evidence for row in rows) < np.log(FIRM / (1 - FIRM)):
        reason = (
            "None predicts the held-out scans clearly better than a map of zeros does. That does "
            "not show that there is no effect, since the noise elsewhere can outweigh a small one."
        )
        return _without_winner(scored, winner, reason)
    headline = winner.headline.replace("No model", "no model", 1)
    return scored, replace(winner, headline=f"On held-out scans, {headline}")


def withhold_unfair_winner(
    rows: list[ResampledRow], winner: Winner, fits: Mapping[str, StoredFit]
) -> tuple[list[ResampledRow], Winner]:
    """Return `rows` and `winner`, but name no winner if its lead may come from its prior alone.

    That is so if its prior is shaped by the data, unless all `fits` have the same prior and task.
    """
    best = fits[winner.model]
    if winner.model not in with_data_shaped_prior(fits) or all(
        stored.fit.settings["prior"] == best.fit.settings["prior"] and _have_same_task(stored, best)
        for stored in fits.values()
    ):
        return rows, winner
    reason = (
        f"{winner.model} has the highest evidence, but its prior is made from these data, so it "
        "can lead on pure noise too."
    )
    return _without_winner(rows, winner, reason)


def _without_winner(
    rows: list[ResampledRow], winner: Winner, reason: str
) -> tuple[list[ResampledRow], Winner]:
    """Clear the shares of resamples, and make the headline say that for `reason` no model wins."""
    headline = f"No model can be named the winner. {reason}"
    return (
        [replace(row, resample_share=None) for row in rows],
        replace(winner, resample_share=None, firm=False, headline=headline, edges=[]),
    )


def _differ_only_in_prior(first: StoredFit, other: StoredFit) -> bool:
    """Tell whether two fits have the same AR order and the same task regressors."""
    orders = {stored.fit.settings["ar_order"] for stored in (first, other)}
    return len(orders) == 1 and _have_same_task(first, other)


def _have_same_task(first: StoredFit, other: StoredFit) -> bool:
    """Tell whether two fits have the same task regressors in every run, to rounding."""
    pairs = zip(first.design.runs, other.design.runs, strict=True)
    return all(a.task.shape == b.task.shape and np.allclose(a.task, b.task) for a, b in pairs)
