"""Posterior model probabilities from the evidence of stored fits (Penny et al. 2007)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot

import numpy as np
from scipy.special import softmax

from .._errors import InputError
from .._records.arrays import Array
from .._records.fit import Evidence, StoredFit
from ._comparability import check_comparable
from ._contrasts import Specification, resolve_contrasts
from ._ppm import PPM, check_thresholds, posterior_probability

WHOLE_MASK = "whole-mask"


@dataclass(frozen=True)
class ModelRow:
    """One row of ``models.tsv``."""

    region: str
    model: str
    log_evidence: float
    probability: float
    log_bayes_factor: float
    """Against the model with the highest evidence in the region."""
    standard_error: float
    """Of that, from estimated log-determinants."""
    n_voxels: int
    kind: str
    """``evidence`` of a model of these voxels, or ``summed contributions`` of a larger one."""


class Comparison:
    def __init__(
        self,
        fits: Mapping[str, StoredFit],
        regions: Mapping[str, Array],
        priors: Sequence[float] | None = None,
    ) -> None:
        self.warnings = check_comparable(fits)
        self.fits = fits
        self.priors = _normalised(priors or [1.0] * len(fits), len(fits))
        self._evidences = [stored.fit.evidence for stored in fits.values() if stored.fit.evidence]
        self._contributions = np.array([evidence.contributions for evidence in self._evidences])
        everywhere = np.ones(self._contributions.shape[1], dtype=bool)
        self.rows = self._rows(WHOLE_MASK, everywhere, "evidence")
        for name, inside in regions.items():
            self.rows += self._rows(name, inside, "summed contributions")
        self.warnings += [
            f"In {row.region}, the Bayes factor of {row.model} against the best model, "
            f"{row.log_bayes_factor:.1f} nats, is within twice its numerical error of "
            f"{row.standard_error:.1f}."
            for row in self.rows
            if abs(row.log_bayes_factor) < 2 * row.standard_error
        ]

    def log_bayes_factors(self) -> Array:
        """[models, N]: each voxel's contribution to a model, less the best of the others'."""
        values = self._contributions
        rivals = [np.delete(values, index, axis=0).max(axis=0) for index in range(len(values))]
        return np.asarray(values - rivals)

    def pseudo_probabilities(self) -> Array:
        """[models, N]: Bayes' rule applied to each voxel's contributions."""
        return np.asarray(softmax(self._contributions + np.log(self.priors)[:, None], axis=0))

    def average(self, specification: Specification, effect_threshold: float) -> tuple[str, PPM]:
        """A contrast under the mixture of the models' posteriors, and its name."""
        check_thresholds(effect_threshold, 0.5)
        parts = []
        for name, stored in self.fits.items():
            try:
                (contrast,) = resolve_contrasts(
                    [specification], stored.design, stored.fit.first_scans
                )
            except InputError as error:
                raise InputError(f"{name}: every model must have the contrast. {error}") from None
            if contrast.multivariate:
                raise InputError(
                    f"The contrast {contrast.name!r} has several rows, and cannot be averaged over "
                    "models. Give each row as a contrast."
                )
            parts.append(posterior_probability(stored.fit, contrast, effect_threshold))

        def mixed(values: list[Array]) -> Array:
            return np.tensordot([row.probability for row in self.rows[: len(parts)]], values, 1)

        effect = mixed([part.effect for part in parts])
        variance = mixed([part.variance + (part.effect - effect) ** 2 for part in parts])
        score = (effect[0] - effect_threshold) / np.sqrt(variance[0])
        return contrast.name, PPM(effect, variance, mixed([p.probability for p in parts]), score)

    def _rows(self, region: str, inside: Array, kind: str) -> list[ModelRow]:
        totals = self._contributions[:, inside].sum(axis=1)
        probabilities, best = softmax(totals + np.log(self.priors)), int(totals.argmax())
        return [
            ModelRow(
                region=region,
                model=name,
                log_evidence=float(totals[index]),
                probability=float(probabilities[index]),
                log_bayes_factor=float(totals[index] - totals[best]),
                standard_error=float(inside.mean() * _error(evidence, self._evidences[best])),
                n_voxels=int(inside.sum()),
                kind=kind,
            )
            for index, (name, evidence) in enumerate(zip(self.fits, self._evidences, strict=True))
        ]


def _normalised(priors: Sequence[float], n_models: int) -> Array:
    values = np.array(priors, dtype=float)
    if len(values) != n_models or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"The prior probabilities are {list(priors)}. Give one above zero for each of the "
            f"{n_models} models."
        )
    return np.asarray(values / values.sum())


def _error(first: Evidence, second: Evidence) -> float:
    """Of a log Bayes factor. What the two share of an estimate cancels."""
    a, b = first.error_terms, second.error_terms
    return hypot(*(a.get(key, 0) - b.get(key, 0) for key in a | b))
