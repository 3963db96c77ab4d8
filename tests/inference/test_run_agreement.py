"""The test of whether runs differ, against separate least squares and a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.adaptive import AdaptiveSettings
from nipype_spatialvb.estimators.adaptive.unsmoothed import fit_flat
from nipype_spatialvb.inference._run_agreement import RunAgreement, run_agreement
from nipype_spatialvb.records import Design, RunDesign
from tests.support.problems import ragged_indices, space_of

SPACE, SCANS = space_of(ragged_indices((4, 4, 3))), 120
FIRST = np.array([[1.0, 0]])
SIGNS = np.resize([1, 1, -1, 0], (1, SPACE.n_voxels))


def fitted(effects, seed=0, ar_order=1, without_first=()):
    """The first regressor has these effects in the runs, times `SIGNS`.

    All voxels share a slow part of the noise, which their AR models cannot follow.
    """
    rng, runs, series = np.random.default_rng(seed), [], []
    for index, effect in enumerate(effects):
        task = np.repeat(rng.integers(2, size=(SCANS // 6, 2)), 6, axis=0).astype(float)
        task[:, 0] *= index not in without_first
        shared = lfilter([0.3], [1, -0.7], rng.normal(size=(SCANS, 1)), axis=0)
        noise = rng.uniform(0.8, 1.6) * (shared + rng.normal(size=(SCANS, SPACE.n_voxels)))
        series.append(effect * task[:, :1] * SIGNS + noise)
        runs.append(RunDesign(task, np.ones((SCANS, 1)), ("constant",)))
    data = FitInput(series, Design(("a", "b"), tuple(runs)), SPACE)
    flat, unsmoothed = fit_flat(data, AdaptiveSettings(ar_order=ar_order))
    return replace(flat, unsmoothed=unsmoothed), data


def test_the_runs_effects_are_those_of_separate_least_squares():
    fit, data = fitted([3, 1, 0, 1], ar_order=0, without_first=[2])
    result = run_agreement(fit, data.design, FIRST, np.minimum(SIGNS, 0))
    inside = SIGNS[0] < 0
    expected = [
        np.linalg.lstsq(np.hstack([run.task, run.nuisance]), values[:, inside])[0][0].mean()
        for run, values in zip(data.design.runs, data.series, strict=True)
    ]
    assert (result.runs, result.sign, result.n_voxels) == ([1, 2, 4], "negative", inside.sum())
    assert_allclose(result.effects, np.delete(expected, 2), atol=0.005)
    assert result.p_value < 1e-4


@pytest.mark.slow
def test_equal_effects_give_uniform_p_values_in_noise_that_the_model_misses():
    p_values = []
    for seed in range(100):
        fit, data = fitted([2, 2, 2], seed)
        p_values.append(run_agreement(fit, data.design, FIRST, np.maximum(SIGNS, 0)).p_value)
    # Each bound is three standard errors of 100 uniform values.
    assert np.mean(np.array(p_values) <= 0.05) < 0.05 + 3 * (0.05 * 0.95 / 100) ** 0.5
    assert np.mean(p_values) == pytest.approx(0.5, abs=3 / (12 * 100) ** 0.5)


def test_the_row_that_differs_is_named():
    fit, data = fitted([3, 1, 1])
    result = run_agreement(fit, data.design, np.eye(2)[::-1], np.vstack([SIGNS, SIGNS]))
    assert result.row == 2
    assert_allclose(np.abs(result.effects), [3, 1, 1], atol=3 * max(result.standard_errors))
    assert "where row 2 is" in result.warning("either", n_rows=2)


@pytest.mark.parametrize(
    ("effects", "without_first", "signs"),
    [([3], [], SIGNS), ([3, 1], [1], SIGNS), ([3, 1], [], 0 * SIGNS)],
    ids=["one run", "one run with the condition", "no findings"],
)
def test_there_may_be_nothing_to_compare(effects, without_first, signs):
    fit, data = fitted(effects, without_first=without_first)
    assert run_agreement(fit, data.design, FIRST, signs) is None


def test_the_warning_lists_a_few_runs_and_gives_the_range_of_many():
    few = RunAgreement(0.002, 1, "positive", 64, [1, 2, 4], [3.0, 1.0, 1.5], [0.1] * 3)
    assert "'tap'" in few.warning("tap")
    assert "is 3 in run 1, 1 in run 2 and 1.5 in run 4." in few.warning("tap")
    many = replace(few, runs=list(range(1, 9)), effects=[2, 2, 5, 2, 2, 2, -1, 2])
    assert "over 8 runs from -1 in run 7 to 5 in run 3." in many.warning("tap")
    assert replace(few, p_value=0.02).warning("tap") is None
