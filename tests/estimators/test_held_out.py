"""The fair comparison of diffusion priors."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import nipype_spatialvb as svb
from nipype_spatialvb import analysis
from nipype_spatialvb.estimators._pooled_noise import pool_run
from nipype_spatialvb.estimators._scans import ScoredScans
from nipype_spatialvb.estimators.diffusion import _halves
from nipype_spatialvb.report import render_comparison
from tests.support.problems import ragged_indices, random_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TASK = (np.arange(40) // 5 % 2).astype(float)
SQUARE = np.pad(np.ones((8, 8)), 6)[..., None]


def fit(height, prior, task=TASK, **options):
    """Least squares has a standard error of 0.32."""
    noise = np.random.default_rng(0).normal(size=(*SQUARE.shape, len(TASK)))
    options = {"method": "diffusion", "scaling": "none", "prior": prior, "tr": 2} | options
    bold = 100 + height * SQUARE[..., None] * TASK + noise
    design = {"task": task, "constant": np.ones(len(task))}
    return svb.fit(bold, design=design, affine=np.diag([4, 4, 4, 1]), **options)


def compare(**fits):
    return analysis.Comparison({name: result._stored for name, result in fits.items()}, {})


@pytest.fixture(scope="module")
def of_noise():
    return {prior: fit(0, prior) for prior in ("euclidean", "geodesic")}


def test_the_halves_of_a_run_share_no_noise_and_lose_no_signal():
    """With one voxel for each scan's noise, products over the voxels are covariances."""
    _, design = random_problem(ragged_indices((2, 2, 1)), lengths=(30,))
    (part,) = ScoredScans(design, 0).cut([np.eye(30)])
    first, second = _halves.halves_within_runs([_halves.pool_with_first_half(part, 0)], np.ones(1))
    assert_allclose(first.cross @ second.cross.T, 0, atol=1e-10)
    assert_allclose(first.cross + second.cross, pool_run(part, 0).cross, atol=1e-10)
    for half in (first, second):
        assert_allclose(half.cross @ half.cross.T, half.gram, atol=1e-10)
        assert_allclose(half.cross @ part.task, half.gram, atol=1e-10)
        assert half.squares.sum() == pytest.approx(half.degrees_of_freedom)


def test_a_score_is_the_log_likelihood_that_the_other_run_gains():
    series, design = random_problem(ragged_indices((4, 4, 1)), lengths=(30, 25, 28))
    assert not _halves.splits_by_runs(design)  # its second run lacks a regressor
    series, design = series[::2], replace(design, runs=design.runs[::2])
    assert _halves.splits_by_runs(design)
    runs, weights = [pool_run(part, 0) for part in ScoredScans(design, 0).cut(series)], [1, 0.3]
    halves = _halves.halves_by_runs(runs, np.array(weights))
    scores = _halves.held_out_scores(halves, lambda half: np.linalg.solve(half.gram, half.cross))

    bases = [linalg.null_space(run.nuisance.T).T for run in design.runs]
    x = [basis @ run.task for basis, run in zip(bases, design.runs, strict=True)]
    y = [basis @ values for basis, values in zip(bases, series, strict=True)]
    left = [y[n] - x[n] @ np.linalg.lstsq(x[1 - n], y[1 - n])[0] for n in (0, 1)]
    assert_allclose(scores, sum(weights[n] * (y[n] ** 2 - left[n] ** 2).sum(0) / 2 for n in (0, 1)))


def test_on_pure_noise_geodesic_has_the_evidence_but_does_not_win(of_noise):
    flat, edged = of_noise.values()
    assert edged.log_evidence > flat.log_evidence + 3
    assert edged.held_out_score < flat.held_out_score - 3
    comparison = compare(**of_noise)
    assert comparison.winners[0].headline.startswith("No model can be named the winner. None")
    assert [row.log_evidence for row in comparison.rows] == [flat.log_evidence, edged.log_evidence]
    assert comparison.rows[1].held_out_score == edged.held_out_score
    assert comparison.rows[1].probability < 0.05
    assert "compared on held-out scans" in render_comparison(comparison, None)


def test_on_a_sharp_square_geodesic_wins_fairly():
    comparison = compare(**{prior: fit(3, prior) for prior in ("euclidean", "geodesic")})
    assert comparison.winners[0].headline.startswith("On held-out scans, geodesic ")
    assert comparison.rows[1].probability > 0.99


@pytest.mark.parametrize(
    "rival", [{"method": "vb", "ar_order": 0}, {"task": np.roll(TASK, 1)}, "stored without scores"]
)
def test_a_comparison_that_cannot_be_fair_names_no_winner(of_noise, rival):
    if isinstance(rival, dict):
        other = fit(0, "shrinkage", **rival)
    else:
        stored = of_noise["euclidean"]._stored
        other = svb.FitResult(replace(stored, fit=replace(stored.fit, maps={})))
    comparison = compare(other=other, geodesic=of_noise["geodesic"])
    (winner,) = comparison.winners
    assert winner.headline.startswith("No model can be named the winner. geodesic has the highest")
    assert not winner.firm
    assert all(row.resample_share is None for row in comparison.rows)


def test_a_task_in_one_scan_cannot_be_held_out():
    assert fit(0, "shrinkage", task=np.eye(len(TASK))[3]).held_out_score is None
