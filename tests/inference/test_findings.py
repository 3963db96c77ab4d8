"""Findings, regions and unsmoothed estimates, against dense algebra and a known truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, stats

from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.adaptive import AdaptiveSettings
from nipype_spatialvb.estimators.adaptive.unsmoothed import fit_flat
from nipype_spatialvb.inference import Contrast, RawEstimates, region_rows
from nipype_spatialvb.inference.findings import Finder, SubjectSource
from nipype_spatialvb.records import Design, FindingOptions, RunDesign
from nipype_spatialvb.simulation._images import ellipsoid_space
from nipype_spatialvb.simulation._noise import ar_noise
from tests.support.problems import fit_input, ragged_indices, random_problem

SPACE, SCANS = ellipsoid_space((14, 14, 10)), 100
FIRST = Contrast("a", np.array([[1.0, 0]]), multivariate=False)
UP, DOWN = (
    SPACE.distances_from(SPACE.positions().mean(0) + x * np.eye(3)[0]) < 6.5 for x in (9, -9)
)


@cache
def null_fit(seed):
    """Smooth, autocorrelated noise, and two slow regressors."""
    rng = np.random.default_rng(seed)
    parts = ((0.2, 0.0), (0.5, 2.5))
    noise = sum(0.7 * ar_noise(SPACE, SCANS, np.array([a]), rng, fwhm) for a, fwhm in parts)
    task = ndimage.gaussian_filter1d(rng.normal(size=(SCANS, 2)), 1.5, axis=0)
    design = Design(("a", "b"), (RunDesign(task, np.ones((SCANS, 1)), ("constant",)),))
    return fit_flat(FitInput([noise], design, SPACE), AdaptiveSettings())[1], design


def planted(seed, heights):
    """With effects in the first regressor, in standard errors; and that unit."""
    fit, design = null_fit(seed)
    unit = np.median(RawEstimates(fit, design).maps(FIRST.weights).variance) ** 0.5
    added = np.linalg.solve(fit.basis, np.outer([unit, 0], heights))
    return RawEstimates(replace(fit, mean=fit.mean + added), design), unit


def finder_of(raw, seed=0, **options):
    return Finder(SubjectSource(raw, SPACE), FindingOptions(**options), seed)


def found(raw, threshold=0.0, contrast=FIRST, **options):
    return finder_of(raw, **options).find(contrast, threshold).found


def test_unsmoothed_estimates_are_least_squares():
    indices = ragged_indices((5, 4, 3))
    (series,), design = random_problem(indices, lengths=(80,))
    fit = fit_flat(fit_input([series], design, indices), AdaptiveSettings(ar_order=0))[1]
    weights = np.array([[1, -2.0]])
    effect, variance = RawEstimates(fit, design).maps(weights)
    matrix = np.hstack([design.runs[0].task, design.runs[0].nuisance])
    solution, squares, *_ = np.linalg.lstsq(matrix, series)
    factor = weights @ np.linalg.inv(matrix.T @ matrix)[:2, :2] @ weights.T
    assert_allclose(effect, weights @ solution[:2], atol=1e-4)
    assert_allclose(variance, factor * squares / (80 - 5), rtol=0.01)
    residuals = (series - matrix @ solution) / np.sqrt(squares / (80 - 5))
    assert_allclose(fit.residuals[0] * fit.steps[0], residuals, atol=0.04)


@pytest.mark.slow
def test_the_whole_mask_test_holds_its_rate():
    finders = (finder_of(planted(seed, 0 * UP)[0]) for seed in range(60))
    p_values = np.array([finder.p_value(FIRST) for finder in finders])
    # Each bound is three standard errors of 60 uniform values.
    assert np.mean(p_values <= 0.1) < 0.1 + 3 * (0.09 / 60) ** 0.5
    assert p_values.mean() == pytest.approx(0.5, abs=3 / (12 * 60) ** 0.5)


@pytest.mark.slow
def test_both_controls_find_the_truth_and_little_else():
    truth, fdr, joint = UP | DOWN, [], []
    for seed in range(12):
        raw = planted(seed, 5.0 * UP - 5.0 * DOWN)[0]
        fdr.append(found(raw))
        joint.append(found(raw, control="joint"))
    fdr, joint, false = np.array(fdr), np.array(joint), ~truth
    assert not (joint & ~fdr).any()
    assert fdr[:, truth].mean() > 0.9
    assert joint[:, truth].mean() > 0.5
    assert np.mean(fdr[:, false].sum(axis=1) / fdr.sum(axis=1)) <= 0.05
    assert joint[:, false].any(axis=1).sum() <= 2  # as 98 % of twelve would at a rate of 0.05


@pytest.mark.parametrize(
    ("direction", "sought", "other"), [("positive", UP, DOWN), ("negative", DOWN, UP)]
)
def test_a_direction_finds_only_its_sign(direction, sought, other):
    voxels = found(planted(0, 6.0 * UP - 6.0 * DOWN)[0], direction=direction)
    assert voxels[sought].mean() > 0.9
    assert not voxels[other].any()


@pytest.mark.slow
@pytest.mark.parametrize("control", ["fdr", "joint"])
def test_an_effect_threshold_leaves_out_effects_that_only_reach_it(control):
    shares = []
    for seed in range(8):
        raw, unit = planted(seed, 6.0 * UP - 14.0 * DOWN)
        voxels = found(raw, 6 * unit, control=control)
        assert voxels[DOWN].mean() > 0.9
        shares.append(voxels[~DOWN].sum() / voxels.sum())
    assert np.mean(shares) <= 0.05 + 2 * stats.sem(shares)
    assert control == "fdr" or np.count_nonzero(shares) <= 1
    raw, unit = planted(1, 6.0 * UP - 14.0 * DOWN)
    assert not found(raw, 14 * unit, control=control).any()


def test_several_rows_find_an_effect_in_any_of_them():
    either = Contrast("either", np.eye(2)[::-1], multivariate=True)
    voxels = found(planted(2, -6.0 * UP)[0], contrast=either, control="joint")
    assert voxels[UP].mean() > 0.9
    assert not voxels[~UP].any()


def test_a_region_interval_allows_for_the_correlation():
    errors, held = [], []
    for seed in range(60):
        raw, unit = planted(seed, 1.0 * UP)
        for row in region_rows(raw, FIRST.weights, {"up": UP, "down": DOWN}, unit):
            truth = unit * (row.region == "up")
            held.append(row.lower < truth < row.upper)
            errors.append((row.effect - truth) / unit)
            assert row.negligible + row.probability <= 1 + 1e-12
    assert np.std(errors) > 2 / UP.sum() ** 0.5  # independent voxels would give 1 over the root
    assert 0.89 <= np.mean(held) < 1


def test_a_higher_error_rate_finds_more():
    raw = planted(3, 4.0 * UP - 4.0 * DOWN)[0]
    low, usual, high = (found(raw, error_rate=rate).sum() for rate in (0.01, 0.05, 0.2))
    assert 0 < low < usual < high


def test_another_seed_finds_nearly_the_same_voxels():
    raw = planted(4, 4.0 * UP - 4.0 * DOWN)[0]
    one, other = (finder_of(raw, seed).find(FIRST) for seed in (0, 1))
    assert not np.array_equal(one.score, other.score)
    assert np.sum(one.found & other.found) > 0.9 * np.sum(one.found | other.found)


@pytest.mark.slow
def test_dense_signal_is_found_beyond_benjamini_hochberg_and_within_the_rate():
    truth, shares = SPACE.positions()[:, 0] > -2, []
    for seed in range(8):
        raw = planted(seed, 2.5 * truth)[0]
        (effect,), (variance,) = raw.maps(FIRST.weights)
        p_values = 2 * stats.norm.sf(np.abs(effect) / variance**0.5)
        voxels = found(raw)
        assert voxels[truth].sum() > (stats.false_discovery_control(p_values) <= 0.05)[truth].sum()
        shares.append(voxels[~truth].sum() / voxels.sum())
    assert np.mean(shares) <= 0.05 + 2 * stats.sem(shares)
