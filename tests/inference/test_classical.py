"""The classical z and its Benjamini-Hochberg count, against SciPy and the textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from nipype_spatialvb.inference import Contrast
from nipype_spatialvb.inference._classical import TTest
from nipype_spatialvb.inference._tails import log_f_tail, z_of_f, z_of_t
from nipype_spatialvb.inference.group import GroupEstimates, classical_test
from nipype_spatialvb.records import FindingOptions, GroupDesign

from ..support.groups import group_maps, one_sample, two_groups

SHAPE = (5, 4, 3)


def samples(n):
    return np.random.default_rng(n).normal(0.5, 1, (n, 60)).astype(np.float32).astype(float)


def group_z(effects, design, rows, variances=None):
    estimates = GroupEstimates(group_maps(effects, SHAPE, variances), design, learns_weights=True)
    contrast = Contrast("c", np.array(rows, float), len(rows) > 1)
    return classical_test(estimates, design, contrast).result(FindingOptions(), 0).z


def check(z, p_values):
    assert_allclose(z, stats.norm.isf(p_values), atol=1e-4)


@pytest.mark.parametrize(("n_rows", "freedom"), [(1, 4), (1, 300), (1, 20000), (3, 40), (40, 900)])
@pytest.mark.parametrize("f", [2, 90, 1200, 1e4, 1e9])
def test_the_tail_is_the_integral_of_the_density(f, n_rows, freedom):
    density = stats.f(n_rows, freedom).logpdf
    step = 1e-3 * f / (density(f) - density(1.001 * f))
    area = integrate.quad(lambda u: np.exp(density(f + step * u) - density(f)), 0, np.inf)[0]
    expected = density(f) + np.log(step * area)
    assert log_f_tail(np.array([f]), n_rows, freedom) == pytest.approx(expected, rel=1e-7)


def test_z_keeps_its_sign_and_stays_finite():
    t = np.array([-1e4, -60, -2, 0, 2, 60, 1e4])
    z = z_of_t(t, 5000)
    assert_allclose(z, -z[::-1])
    assert (np.diff(z) > 0).all()
    assert_allclose(z[2:5], stats.norm.ppf(stats.t.cdf(t[2:5], 5000)), atol=1e-12)
    assert_allclose(special.log_ndtr(z[:2]), log_f_tail(t[:2] ** 2, 1, 5000) - np.log(2))
    assert np.isfinite(z_of_f(np.array([0, 1e12]), 3, 500)).all()


@pytest.mark.parametrize("direction", ["both", "positive", "negative"])
@pytest.mark.parametrize(("threshold", "rate"), [(0, 0.05), (0, 0.2), (-0.5, 0.01), (99, 0.05)])
def test_the_count_is_scipys(direction, threshold, rate):
    effect = np.random.default_rng(0).normal(0.5, 2, 3000)
    above, below = (stats.t.sf((side - abs(threshold)) / 0.7, 12) for side in (effect, -effect))
    either = np.minimum(2 * np.minimum(above, below), 1)
    p_values = {"both": either, "positive": above, "negative": below}[direction]
    options = FindingOptions(direction=direction, error_rate=rate)
    result = TTest(effect, np.full(3000, 0.7), 12).result(options, threshold)
    assert result.n_passed == np.count_nonzero(stats.false_discovery_control(p_values) <= rate)
    check(result.z, stats.t.sf(effect / 0.7, 12))


def test_one_sample_with_missing_subjects_is_students_t():
    effects = samples(9)
    effects[0, :20] = effects[1:3, 10:30] = np.nan
    expected = stats.ttest_1samp(effects, 0, nan_policy="omit", alternative="greater")
    check(group_z(effects, one_sample(9), [[1]]), expected.pvalue)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_two_samples_are_welchs_t_or_students(is_pooled):
    effects, design = samples(14), two_groups(5, 9)
    effects[:5] *= 4
    effects[[0, 7], :20] = np.nan
    design = GroupDesign(design.columns, design.matrix) if is_pooled else design
    expected = stats.ttest_ind(
        effects[:5], effects[5:], equal_var=is_pooled, nan_policy="omit", alternative="greater"
    )
    check(group_z(effects, design, [[1, -1]]), expected.pvalue)


def test_a_covariate_is_the_slope_of_a_regression():
    effects, ages = samples(11), np.arange(11.0) ** 2
    design = GroupDesign(("mean", "age"), np.c_[np.ones(11), ages])
    expected = [stats.linregress(ages, y, alternative="greater").pvalue for y in effects.T]
    check(group_z(effects, design, [[0, 1]]), expected)


def test_small_equal_variances_of_the_maps_leave_students_t():
    effects = samples(10)
    z = group_z(effects, one_sample(10), [[1]], np.full(effects.shape, 0.01, np.float32))
    check(z, stats.ttest_1samp(effects, 0, alternative="greater").pvalue)


def test_several_rows_are_fishers_anova_or_welchs():
    effects, members = samples(21), np.repeat([0, 1, 2], [5, 7, 9])
    effects[:5] *= 2
    parts, rows = [effects[members == k] for k in range(3)], [[1, -1, 0], [0, 1, -1]]
    pooled = GroupDesign(tuple("abc"), np.eye(3)[members])
    check(group_z(effects, pooled, rows), stats.f_oneway(*parts).pvalue)

    sizes = np.bincount(members)[:, None]
    means = np.array([part.mean(axis=0) for part in parts])
    weights = sizes / np.array([part.var(axis=0, ddof=1) for part in parts])
    shares = weights / weights.sum(axis=0)
    spread = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0) / 2
    doubt = ((1 - shares) ** 2 / (sizes - 1)).sum(axis=0)
    separate = GroupDesign(pooled.columns, pooled.matrix, tuple("abc"[k] for k in members))
    check(
        group_z(effects, separate, rows), stats.f.sf(spread / (1 + doubt / 4), 2, 8 / (3 * doubt))
    )


def test_repeated_maps_are_the_paired_t_or_hotellings_test():
    n = 8
    effects = samples(3 * n)
    matrix = np.c_[np.repeat(np.eye(3), n, axis=0)[:, 1:], np.tile(np.eye(n), (3, 1))]
    design = GroupDesign(tuple(map(str, range(n + 2))), matrix)
    first, *later = effects.reshape(3, n, -1)
    rows = np.eye(n + 2)[:2]
    expected = stats.ttest_rel(later[0], first, alternative="greater")
    check(group_z(effects, design, rows[:1]), expected.pvalue)

    changes = (later - first).transpose(2, 0, 1)
    squares = np.array([n * y.mean(1) @ np.linalg.solve(np.cov(y), y.mean(1)) for y in changes])
    check(group_z(effects, design, rows), stats.f.sf(squares * (n - 2) / (2 * (n - 1)), 2, n - 2))
