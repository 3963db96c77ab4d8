"""The effects of a Bayesian ANOVA, each the full model against the one without it."""

from collections.abc import Mapping
from dataclasses import dataclass

from scipy.special import expit

from .._records.arrays import Array
from .._records.fit import Evidence
from ..design._factorial import FULL_MODEL, model_without
from ._models import bayes_factor_error


@dataclass(frozen=True)
class EffectRow:
    """One row of ``effects.tsv``."""

    region: str
    effect: str
    log_bayes_factor: float
    standard_error: float
    probability: float


def effect_rows(
    region: str, evidences: Mapping[str, Evidence], effects: list[str]
) -> list[EffectRow]:
    rows, full = [], evidences[FULL_MODEL]
    for effect in effects:
        reduced = evidences[model_without(effect)]
        factor, error = full.total - reduced.total, bayes_factor_error(full, reduced)
        rows.append(EffectRow(region, effect, factor, error, float(expit(factor))))
    return rows


def effect_maps(evidences: Mapping[str, Evidence], effects: list[str]) -> dict[str, Array]:
    """Each voxel's contribution to each log Bayes factor."""
    full = evidences[FULL_MODEL].contributions
    return {effect: full - evidences[model_without(effect)].contributions for effect in effects}
