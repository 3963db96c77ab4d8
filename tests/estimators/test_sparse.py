from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import ndtri

from benchmarks import oikonomou
from nipype_spatialvb.estimators.sparse import SparseSettings
from nipype_spatialvb.estimators.sparse._estimate import estimate_sparse
from nipype_spatialvb.packed import unpack
from nipype_spatialvb.records import Design
from tests.support.problems import fit_input, ragged_indices, random_problem

ERROR = 1 / (np.sqrt(2) * ndtri(0.795))
"""The standard error at which least squares has an AUC of 0.795."""


def fit(series, design, indices, **options):
    return estimate_sparse(fit_input(series, design, indices), SparseSettings(**options))


@pytest.mark.parametrize("method", ["svglm", "ssglm"])
@pytest.mark.parametrize(
    ("shape", "slicewise"), [((6, 5, 1), False), ((4, 3, 3), False), ((4, 3, 3), True)]
)
def test_the_fit_is_a_fixed_point_of_the_papers_updates(method, shape, slicewise):
    indices = ragged_indices(shape)
    series, design = random_problem(indices)
    options = {"constants": "paper", "tolerance": 1e-8, "max_iterations": 2000}
    result = fit(series, design, indices, method=method, slicewise=slicewise, **options)
    w, offsets = result.mean.T, np.abs(indices[:, None] - indices)
    adjacent = (offsets.max(axis=-1) == 1) & ~(slicewise & (offsets[..., 2] > 0))
    distances, z = ((w[:, None] - w) ** 2).sum(axis=-1), adjacent * 1.0
    for _ in range(500):
        beta = (adjacent.sum(axis=1) + 1) / ((z * distances).sum(axis=1) / 2 + 1)
        if method == "ssglm":
            z = adjacent * 2 / (beta[:, None] * distances / 2 + 1)
    assert_allclose(result.maps["coupling"], beta, rtol=1e-5)

    pulls = beta[:, None] * z + (beta[:, None] * z).T
    bases = [linalg.null_space(run.nuisance.T).T for run in design.runs]
    for n in range(len(w)):
        data_precision, linear = np.zeros((2, 2)), pulls[n] @ w
        for y, run, basis in zip(series, design.runs, bases, strict=True):
            x, own = basis @ run.task, basis @ y[:, n]
            noise = len(own) / np.sum((own - x @ w[n]) ** 2)
            data_precision, linear = data_precision + noise * x.T @ x, linear + noise * x.T @ own
        sparsity = 1 / (w[n] ** 2 + 2e-8) if method == "ssglm" else np.zeros(2)
        covariance = np.linalg.inv(data_precision + np.diag(pulls[n].sum() + sparsity))
        assert_allclose(w[n], covariance @ linear, atol=1e-6)
        assert_allclose(unpack(result.covariance)[..., n], covariance, rtol=1e-4, atol=1e-10)
        classical = unpack(result.classical_covariance)[..., n]
        assert_allclose(classical, np.linalg.inv(data_precision), rtol=1e-5)


@pytest.mark.parametrize("method", ["svglm", "ssglm"])
def test_a_collinear_design_is_still_smoothed(method):
    task, active = oikonomou.TASK, oikonomou.active_voxels("circles")
    noise = np.random.default_rng(0).normal(size=(len(task), len(active)))
    series = 100 + task * active + ERROR * np.linalg.norm(oikonomou.CENTRED) * noise
    run = replace(oikonomou.DESIGN.runs[0], task=np.c_[task, 1 - task])
    result = fit([series], Design(("task", "rest"), (run,)), oikonomou.INDICES, method=method)
    assert np.std(result.mean[0] - result.mean[1] - active) < ERROR / 2
    assert not result.warnings


def test_a_run_too_short_for_its_filter_is_called_out():
    indices = ragged_indices((3, 3, 1))
    series, design = random_problem(indices, lengths=(150, 24), n_task=18)
    assert "Runs [2] have too few scans" in fit(series, design, indices, ar_order=2).warnings[0]


@pytest.mark.parametrize("shape", oikonomou.PAPER)
def test_the_defaults_find_what_least_squares_cannot(shape):
    *ours, theirs = oikonomou.scores(oikonomou.active_voxels(shape), ERROR, "stable", seed=7)[:3]
    assert theirs == pytest.approx(0.795, abs=0.015)
    assert min(ours) > 0.99


def test_only_the_papers_constants_collapse_a_weak_map():
    active = oikonomou.active_voxels("circles")
    noise = np.random.default_rng(0).normal(size=(oikonomou.N_SCANS, len(active)))
    series = oikonomou.TASK * active + 2 * ERROR * np.linalg.norm(oikonomou.CENTRED) * noise
    paper, stable = (
        fit([series], oikonomou.DESIGN, oikonomou.INDICES, method="ssglm", constants=constants)
        for constants in ("paper", "stable")
    )
    assert "collapsed" in paper.warnings[0]
    assert not stable.warnings
    assert stable.mean[0, active].mean() > 0.1


@pytest.mark.parametrize("method", ["svglm", "ssglm"])
def test_the_defaults_do_not_depend_on_the_datas_units(method):
    indices = ragged_indices((6, 5, 4))
    series, design = random_problem(indices)
    plain, scaled = (
        fit([unit * y for y in series], design, indices, method=method, ar_order=2)
        for unit in (1, 1e4)
    )
    assert_allclose(scaled.mean / 1e4, plain.mean, atol=1e-6)
    assert_allclose(scaled.covariance / 1e8, plain.covariance, rtol=1e-5)
