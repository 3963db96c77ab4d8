"""Findings: the voxels of a contrast that can be claimed at a known error rate.

docs/findings.md gives the method, and benchmarks/yardstick measures the rates.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...geometry import Space
from ...machine import two_at_a_time
from ...records import Array, FindingOptions, Findings
from ...spatial.adaptive import (
    AdaptiveEngine,
    NullImages,
    Posterior,
    ScaleTest,
    without_shared_noise,
)
from .._contrasts import Contrast
from .._raw import RawEstimates
from ._claim import SIGNS, Claim
from ._thresholds import NullScores, count_draws, strictness

_GATE_MARGIN = 0.65
"""Null images match real noise only roughly, so the whole mask is tested at a stricter rate."""


_Posteriors = Iterator[tuple[Posterior, NullImages]]
"""Of each row in turn."""


class _Test(NamedTuple):
    """The classical test of the whole mask."""

    scores: Array
    """Of the last row."""
    nulls: NullScores
    p_value: float


class Finder:
    """Serves all the contrasts of one fit. Each starts from the same seed."""

    def __init__(
        self, raw: RawEstimates, space: Space, options: FindingOptions, seed: int = 0
    ) -> None:
        self._raw, self._space, self._options, self._seed = raw, space, options, seed

    def find(
        self, contrast: Contrast, effect_threshold: float = 0.0, others: Sequence[Array] = ()
    ) -> Findings:
        """`others` are from `other_effects`. Of several rows, the effects are decorrelated."""
        if contrast.multivariate:
            claim = self._any_row(contrast)
        else:
            claim = Claim(contrast.weights, SIGNS[self._options.direction], abs(effect_threshold))
        posteriors = self._posteriors(claim.rows)
        tasks: list[Callable[[], Any]] = [partial(self._test, claim), partial(next, posteriors)]
        test, first = two_at_a_time(tasks)
        return self._findings(claim, test, chain([first], posteriors), others)

    def scores_where_found(self, contrast: Contrast) -> tuple[Array, float]:
        """Of a multivariate contrast, with the p-value. It is quick if there is nothing to find."""
        test = self._test(claim := self._any_row(contrast))
        if not self.passes(test.p_value):
            return np.zeros(self._space.n_voxels), test.p_value
        findings = self._findings(claim, test, self._posteriors(claim.rows), ())
        return findings.score * findings.found, test.p_value

    def p_value(self, contrast: Contrast) -> float:
        """Of the test that every row is zero at every voxel."""
        return self._test(self._any_row(contrast)).p_value

    def passes(self, p_value: float) -> bool:
        return p_value <= _GATE_MARGIN * self._options.error_rate

    @cached_property
    def _engine(self) -> AdaptiveEngine:
        return AdaptiveEngine(self._space)

    def _any_row(self, contrast: Contrast) -> Claim:
        return Claim(self._raw.decorrelated(contrast.weights), is_omnibus=True)

    def _test(self, claim: Claim) -> _Test:
        test = self._test_against(claim, relabelled=False)
        if not claim.is_omnibus:
            return test
        return test._replace(p_value=max(test.p_value, self._test_against(claim, True).p_value))

    def _test_against(self, claim: Claim, relabelled: bool) -> _Test:
        nulls = NullScores(count_draws(_GATE_MARGIN * self._options.error_rate, 3))
        rng, highest = np.random.default_rng(2 * self._seed), 0.0
        for row, effect, variance in zip(claim.rows, *self._raw.maps(claim.rows), strict=True):
            images = self._raw.relabelled_images(row, rng) if relabelled else None
            images = images or self._raw.null_images(row, rng, close=True)
            images.images[:] *= self._raw.excess_variance**0.5
            test = ScaleTest(self._engine.scales, np.sqrt(variance), images, claim.signs)
            scores = test.scores(effect, claim.beyond)
            highest = max(highest, np.abs(scores).max())
            nulls.add(test.null_scores(nulls.count, rng), keep_all=claim.beyond > 0)
        return _Test(scores, nulls, nulls.p_value(highest))

    def _findings(
        self, claim: Claim, test: _Test, posteriors: _Posteriors, others: Sequence[Array]
    ) -> Findings:
        """The posterior's scores ask only about zero, so a threshold takes the classical ones."""
        rate, is_open = self._options.error_rate, self.passes(test.p_value)
        nulls = test.nulls if claim.beyond else NullScores(count_draws(rate, 2.4))
        effects, variances, score = [], [], np.zeros(self._space.n_voxels)
        for posterior, images in posteriors:
            if is_open and not claim.beyond:
                nulls.add(map(claim.sizes, posterior.null_scores(images, nulls.count)))
            if others:
                posterior.allowance(list(map(posterior.source, others)), may_leak=False)()
            effects.append(posterior.mean)
            variances.append(posterior.variance)
            own = test.scores if claim.beyond else posterior.scores()
            score = np.maximum(score, claim.supported_sizes(own, effects[-1], variances[-1]))
        control, factor = self._options.control, strictness(self._space)
        limit = nulls.threshold(score, control, rate, factor) if is_open else np.inf
        joint = nulls.threshold(score, "joint", rate, factor) if is_open else np.inf
        maps = np.array(effects), np.array(variances)
        return Findings(*maps, score, score > limit, test.p_value, np.array([joint]))

    def _posteriors(self, rows: Array) -> _Posteriors:
        rng, engine = np.random.default_rng(2 * self._seed + 1), self._engine
        for row, effect, variance in zip(rows, *self._raw.maps(rows), strict=True):
            error, nulls = np.sqrt(variance), self._raw.null_images(row, rng, close=False)
            effect, nulls = without_shared_noise(effect, error, nulls, engine.scales)
            yield engine.posterior(effect, error, nulls.images, rng, degrees_of_freedom=1), nulls
