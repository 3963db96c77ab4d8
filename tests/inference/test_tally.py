"""Thresholds from a tally, where the scores' distribution is known."""

import numpy as np
import pytest
from scipy import stats

from nipype_spatialvb.inference._true_counts import true_at_least
from nipype_spatialvb.inference.findings._tally import ThresholdTally, counts_from, levels_of

N_NULL, N_TRUE = 900, 100


def scores_of(rng):
    """The null voxels, which share some of their noise, and then the true ones."""
    null = 0.9 * rng.normal(size=N_NULL) + 0.44 * rng.normal()
    return np.abs(null), np.abs(rng.normal(3.5, 1, N_TRUE))


def tally_of(scores, draws):
    levels = levels_of(scores)
    false, true = (np.array([counts_from(levels, draw[part]) for draw in draws]) for part in (0, 1))
    return ThresholdTally(levels, counts_from(levels, scores), true, false)


def test_the_joint_limit_is_sidaks_for_independent_scores():
    rng = np.random.default_rng(0)
    draws = [(np.abs(rng.normal(size=N_NULL)), np.zeros(0)) for _ in range(2000)]
    limit = tally_of(np.linspace(3, 5, 400), draws).limit("joint", 0.05)
    assert limit == pytest.approx(stats.norm.isf((1 - 0.95 ** (1 / N_NULL)) / 2), abs=0.06)


@pytest.mark.slow
def test_the_rates_hold_in_fresh_data():
    """Each bound is the rate plus or minus three standard errors of 400 analyses."""
    rng, shares, joint_errors, bound_errors, bounds = np.random.default_rng(0), [], [], [], []
    pool = [tuple(map(np.sort, scores_of(rng))) for _ in range(1000)]
    for _ in range(400):
        null, true = scores_of(rng)
        scores = np.r_[null[null > 2], true]
        tally = tally_of(scores, [pool[number] for number in rng.permutation(1000)[:99]])
        limit, limits = tally.limit("fdr", 0.1), tally.false_limits("fdr", 0.1)
        shares.append(np.sum(null > limit) / max(np.sum(scores > limit), 1))
        joint_errors.append(null.max() > tally.limit("joint", 0.1))
        bound_errors.append(any(np.sum(null > max(at, 2)) > k for k, at in enumerate(limits)))
        found = scores[scores > limit]
        bounds.append(true_at_least(found, np.zeros(len(found), int), limits).sum())
    assert 0.05 < np.mean(shares) <= 0.1
    assert np.mean(joint_errors) == pytest.approx(0.1, abs=0.045)
    assert np.mean(bound_errors) <= 0.145
    assert np.mean(bounds) > N_TRUE / 3


@pytest.mark.parametrize("control", ["fdr", "joint"])
@pytest.mark.parametrize("scores", [np.zeros(5), np.array([0.1])])
def test_nothing_is_found_if_no_score_stands_out(scores, control):
    rng = np.random.default_rng(0)
    tally = tally_of(scores, [scores_of(rng) for _ in range(99)])
    assert tally.limit(control, 0.05) == tally.false_limits(control, 0.05)[0] == np.inf
