"""Findings about a population, calibrated by giving the subjects random signs."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...records import Array, FindingOptions, Findings
from ...simd import LANES
from ...spatial.adaptive import AdaptiveEngine, Posterior, ScaleTest
from .._contrasts import Contrast
from ..findings import SIGNS, Claim, count_draws, strictness
from ._estimates import GroupEstimates
from ._thresholds import FlippedScores, with_flanks
from ._weighted import Weighted

_BEYOND_IN_TEST, _BEYOND_IN_THRESHOLD = 25.6, 6.4
"""How many patterns of signs are expected to pass: at a rate of 0.05, of 512 and of 128."""
_ONE_SAMPLE_MARGIN, _MARGIN = 1.25, 1.5
"""On the p-value. Random signs leave the estimated variances as they are, which is approximate;
and more so where the null model has columns to fit."""
_FAINTEST = 0.65
"""In posterior SDs. Neighbours alone do not make a voxel a finding."""
_LIKELY = 1.0
_POOLING_STEPS = 16
"""Subjects are far fewer than scans, so the prior's noise is pooled more widely."""
_TIE = 1 - 1e-5


def _is_clear(effect: Array, variance: Array) -> Array:
    return np.asarray(effect**2 > _FAINTEST**2 * variance)


class GroupFinder:
    """Serves all the contrasts of one group. Each starts from the same seed."""

    def __init__(self, estimates: GroupEstimates, options: FindingOptions, seed: int = 0) -> None:
        self._estimates, self._options, self._seed = estimates, options, seed

    def find(self, contrast: Contrast, threshold: float = 0.0) -> Findings:
        """Of several rows, the effects are decorrelated."""
        claim, p_value = self._claim(contrast, threshold), self.p_value(contrast, threshold)
        effects, variances = self.posterior_maps(claim.rows)
        nulls = FlippedScores(self._count(claim, _BEYOND_IN_THRESHOLD))
        score, options = np.zeros(effects.shape[1]), self._options
        if p_value <= options.error_rate:
            for row, effect, variance in zip(claim.rows, effects, variances, strict=True):
                own = self._scores(claim, self._estimates.under_null(row), nulls)
                score = np.maximum(
                    score,
                    claim.supported_sizes(own, effect, variance) * _is_clear(effect, variance),
                )
        factor = strictness(self._estimates.space)
        limit = nulls.threshold(score, options.control, options.error_rate, factor)
        joint = nulls.threshold(score, "joint", options.error_rate, factor)
        return Findings(effects, variances, score, score > limit, p_value, np.array([joint]))

    def posterior_maps(self, rows: Array) -> tuple[Array, Array]:
        """The means and the variances, [rows, N]. Each row is shrunk as an image of its own."""
        posteriors = (self._posterior(self._estimates.pooled(row)) for row in rows)
        means, variances = zip(*((own.mean, own.variance) for own in posteriors), strict=True)
        return np.array(means), np.array(variances)

    def p_value(self, contrast: Contrast, threshold: float = 0.0) -> float:
        """Of the test that the claim holds nowhere in the mask. It uses no prior."""
        claim = self._claim(contrast, threshold)
        highest, own = np.zeros(self._count(claim, _BEYOND_IN_TEST)), 0.0
        may_stop = len(claim.rows) == 1 and len(highest) < self._patterns(claim)
        for row in claim.rows:
            fit = self._estimates.under_null(claim.signs[0] * row)
            unsigned = claim._replace(signs=SIGNS["both"][: len(claim.signs)])
            if claim.beyond:
                own = max(own, np.abs(self._classical_scores(unsigned, fit)).max())
            for number, image in enumerate(self._classical_draws(unsigned, fit, len(highest))):
                highest[number] = max(highest[number], image.max())
                own = own if claim.beyond else highest[0]
                if may_stop and np.count_nonzero(highest[: number + 1] >= own) > _BEYOND_IN_TEST:
                    highest = highest[: number + 1]  # no later pattern could undo the failure
                    break
        p_value = (1 + int(np.count_nonzero(highest[1:] >= _TIE * own))) / len(highest)
        margin = _ONE_SAMPLE_MARGIN if self._is_one_sample(claim) else _MARGIN
        beyond_least = max(p_value - self._rarest(claim), 0)
        return min(self.least_p_value(contrast) + margin * beyond_least, 1.0)

    def least_p_value(self, contrast: Contrast) -> float:
        claim = self._claim(contrast, 0)
        return min(self._rarest(claim) * (1 if self._is_one_sample(claim) else _MARGIN), 1.0)

    def _rarest(self, claim: Claim) -> float:
        """Each residual degree of freedom of the null model has two signs."""
        freedom = min(self._estimates.model(row).null_freedom(row) for row in claim.rows)
        return float(len(claim.signs) * 2.0**-freedom)

    @cached_property
    def _engine(self) -> AdaptiveEngine:
        return AdaptiveEngine(self._estimates.space, pooling_steps=_POOLING_STEPS)

    def _is_one_sample(self, claim: Claim) -> bool:
        return all(self._estimates.model(row).is_one_sample(row) for row in claim.rows)

    def _claim(self, contrast: Contrast, threshold: float) -> Claim:
        if contrast.multivariate:
            return Claim(self._estimates.decorrelated(contrast.weights))
        return Claim(contrast.weights, SIGNS[self._options.direction], abs(threshold))

    def _patterns(self, claim: Claim) -> int:
        return 1 << max(len(self._estimates.model(row).basis) for row in claim.rows)

    def _count(self, claim: Claim, beyond: float) -> int:
        wanted = count_draws(self._options.error_rate, beyond)
        return max(min(wanted, self._patterns(claim)), LANES)

    def _posterior(self, fit: Weighted) -> Posterior:
        error, rng = np.sqrt(fit.variance), np.random.default_rng(2 * self._seed + 1)
        return self._engine.posterior(fit.effect, error, fit.null_images().images, rng, 1)

    def _classical_scores(self, claim: Claim, fit: Weighted) -> Array:
        test = ScaleTest(
            self._estimates.scales, np.sqrt(fit.variance), fit.null_images(), claim.signs
        )
        return test.scores(fit.effect, claim.beyond)

    def _classical_draws(self, claim: Claim, fit: Weighted, count: int) -> Iterator[Array]:
        test = ScaleTest(
            self._estimates.scales, np.sqrt(fit.variance), fit.sign_flips(), claim.signs
        )
        return test.null_scores(count, np.random.default_rng(2 * self._seed))

    def _scores(self, claim: Claim, fit: Weighted, nulls: FlippedScores) -> Array:
        """The data's, with their signs. Those of the other patterns go into `nulls`.

        The posterior's scores ask only about zero, so a threshold takes the classical ones.
        """
        if claim.beyond:
            nulls.add(self._classical_draws(claim, fit, nulls.count))
            return self._classical_scores(claim, fit)
        posterior, scales = self._posterior(fit), self._engine.scales
        own = posterior.scores()
        flanked = with_flanks(own, scales)

        # Noise scores higher near a true effect, so the likely ones stay in every pattern.
        is_likely = (np.abs(flanked) > _LIKELY) & _is_clear(posterior.mean, posterior.variance)
        is_likely &= np.sign(flanked) == np.sign(posterior.mean)
        effect, is_far = posterior.mean * is_likely, ~scales.highest_nearby(is_likely, 1)
        draws = posterior.scores_with(effect, fit.sign_flips(effect), nulls.count)
        if self._options.control == "fdr" and len(claim.rows) == 1:  # rows add up their spill
            own, draws = flanked, (with_flanks(draw, scales) for draw in draws)
        nulls.add(claim.sizes(draw[is_far]) for draw in draws)
        return own
