"""Findings about a population, calibrated by giving the subjects random signs."""

import numpy as np

from ...records import Array, FindingOptions, Findings
from ...spatial.adaptive import AdaptiveEngine, ScaleTest
from .._contrasts import Contrast
from ..findings import NullScores, count_draws
from ._estimates import GroupEstimates

_SIGNS = {"both": (1, -1), "positive": (1,), "negative": (-1,)}


class GroupFinder:
    def __init__(
        self, estimates: GroupEstimates, engine: AdaptiveEngine, options: FindingOptions
    ) -> None:
        self._estimates, self._engine, self._options = estimates, engine, options

    def least_p_value(self, contrast: Contrast) -> float:
        n = len(self._estimates.model(contrast.weights[0]).basis)
        return float(2.0 ** -(n - (contrast.multivariate or self._options.direction == "both")))

    def find(self, contrast: Contrast, rows: Array, threshold: float) -> Findings:
        rate, rng = self._options.error_rate, np.random.default_rng(0)
        signs = _SIGNS["both" if contrast.multivariate else self._options.direction]
        effects, variances, score = [], [], 0.0
        gate, nulls = NullScores(count_draws(rate, 12)), NullScores(count_draws(rate, 2.4))
        highest = 0.0
        for row in rows:
            fit = self._estimates.pooled(row, under_null=True)
            error, flips = np.sqrt(fit.variance), fit.sign_flips()
            draws = ScaleTest(self._engine.scales, error, flips, signs).null_scores(gate.count, rng)
            draws = list(draws)
            highest = max(highest, draws[0].max())
            gate.add(draws[1:], keep_all=False)
            posterior = self._engine.posterior(fit.effect, error, fit.null_images().images, rng, 1)
            own = list(map(np.abs, posterior.null_scores(flips, nulls.count)))
            nulls.add(own[1:])
            score = np.maximum(score, own[0])
            effects.append(posterior.mean)
            variances.append(posterior.variance)
        p_value = gate.p_value(highest)
        limit = nulls.threshold(score, self._options.control, rate) if p_value <= rate else np.inf
        return Findings(np.array(effects), np.array(variances), score, score > limit, p_value)
