"""Stored fits against each other: by region, by voxel, and averaged."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import softmax

from .._errors import InputError
from .._records.arrays import Array
from .._records.fit import StoredFit
from .._records.space import WHOLE_MASK
from ._comparability import check_comparable
from ._contrasts import Specification, resolve_contrasts
from ._models import error_warnings, evidence_of, model_rows
from ._ppm import PPM, check_thresholds, posterior_probability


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
        evidences = {name: evidence_of(stored.fit) for name, stored in fits.items()}
        self._contributions = np.array([item.contributions for item in evidences.values()])
        self.rows = model_rows(WHOLE_MASK, evidences, self.priors)
        for name, inside in regions.items():
            self.rows += model_rows(name, evidences, self.priors, inside)
        self.warnings += error_warnings((row.region, row.model, row) for row in self.rows)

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


def _normalised(priors: Sequence[float], n_models: int) -> Array:
    values = np.array(priors, dtype=float)
    if len(values) != n_models or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"The prior probabilities are {list(priors)}. Give one above zero for each of the "
            f"{n_models} models."
        )
    return np.asarray(values / values.sum())
