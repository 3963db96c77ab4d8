from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from benchmarks.prior_samples import sample_laplacian_prior
from nipype_spatialvb import ConvergenceWarning, InputError
from nipype_spatialvb.estimators import priors_for
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational import _spread as spread
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.options import GammaPrior
from nipype_spatialvb.packed import diagonal_entries, transform, unpack
from nipype_spatialvb.records import Design, RunDesign
from tests.support.problems import dense_prior, fit_input, ragged_indices, random_problem, space_of

INDICES = ragged_indices((7, 6, 5))


def fit_joint(series, design, indices=INDICES, **settings):
    defaults = {"method": "joint", "tolerance": 1e-4, "ar_order": 0}
    return estimate_vb(fit_input(series, design, indices), VBSettings(**defaults | settings))


def prior_matrix(name, fit, indices=INDICES):
    if name != "matern":
        return dense_prior(name, indices)
    root = fit.hyperparameters["kappa_squared"] * np.eye(len(indices)) + dense_prior("ugl", indices)
    return root @ root


def exact_posterior(series, design, fit, matrix):
    """Mean [N, K] and covariance [N, K, N, K], given the fit's precisions."""
    blocks, target = 0, 0
    for values, run, precision in zip(series, design.runs, fit.noise_precision, strict=True):
        task = run.task - run.nuisance @ np.linalg.lstsq(run.nuisance, run.task)[0]
        blocks = blocks + precision[:, None, None] * (task.T @ task)
        target = target + precision[:, None] * (values.T @ task)
    prior = np.kron(matrix, np.diag(fit.hyperparameters["spatial_precision"]))
    covariance = np.linalg.inv(linalg.block_diag(*blocks) + prior)
    return (covariance @ target.ravel()).reshape(target.shape), covariance.reshape(target.shape * 2)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("prior", ["laplacian", "loreta", "gmrf", "ugl", "shrinkage", "matern"])
def test_matches_the_dense_posterior(prior, sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(spread, "EXACT_COST", 0)
        monkeypatch.setattr(spread, "_TRACE_SAMPLES", (8, 8))
    series, design = random_problem(INDICES, lengths=(20, 20))
    fit = fit_joint(series, design, prior=prior, tolerance=1e-3 if sampled else 1e-4)
    matrix = prior_matrix(prior, fit)
    mean, covariance = exact_posterior(series, design, fit, matrix)
    sd = np.sqrt(np.einsum("nknk->nk", covariance))
    assert np.abs((fit.mean.T - mean) / sd).max() < 1e-3
    assert_allclose(np.sqrt(fit.covariance[diagonal_entries(2)]).T, sd, 0.05 if sampled else 1e-6)

    energy = np.einsum("nk,nm,mk->k", mean, matrix, mean)
    energy += np.einsum("nm,nkmk->k", matrix, covariance)
    updated = (len(INDICES) / 2 + 0.1) / (energy / 2 + 0.1)
    assert_allclose(fit.hyperparameters["spatial_precision"], updated, 0.05 if sampled else 1e-4)
    if not sampled:
        assert_allclose(unpack(fit.covariance).T, np.einsum("njnk->njk", covariance), atol=1e-8)


def test_evidence_is_the_marginal_likelihood_when_the_precisions_are_known():
    rng, indices = np.random.default_rng(0), ragged_indices((6, 5, 1))
    task, series = rng.normal(size=(12, 2)), rng.normal(size=(12, len(indices)))
    design = Design(("a", "b"), (RunDesign(task, np.empty((12, 0)), ()),))
    known = {"spatial_hyperprior": GammaPrior(3e-7, 1e7), "noise_hyperprior": GammaPrior(2e-7, 1e7)}
    fit = fit_joint([series], design, indices, **known)
    covariance = np.kron(task @ task.T, np.linalg.inv(3 * dense_prior("laplacian", indices)))
    marginal = stats.multivariate_normal(cov=covariance + np.eye(series.size) / 2)
    assert fit.evidence.total == pytest.approx(marginal.logpdf(series.ravel()), abs=0.01)


@pytest.mark.parametrize("prior", priors_for("joint"))
def test_free_energy_rises_and_passes_the_factorised_one(prior):
    problem = random_problem(INDICES)
    fit = fit_joint(*problem, prior=prior, ar_order=2)
    assert np.diff(fit.convergence.free_energies).min() > -1e-6
    rival = fit_joint(*problem, method="vb", prior=prior.replace("matern", "shrinkage"), ar_order=2)
    assert fit.evidence.total > rival.evidence.total


def test_sampling_agrees_with_exact_algebra_and_is_seeded(monkeypatch):
    problem, options = random_problem(INDICES), {"ar_order": 1, "tolerance": 0.01, "samples": 20}
    exact = fit_joint(*problem, **options)
    monkeypatch.setattr(spread, "EXACT_COST", 0)
    first, again, other = (fit_joint(*problem, **options, seed=seed) for seed in (0, 0, 1))
    assert abs(first.evidence.total - exact.evidence.total) < 3 * first.evidence.standard_error < 20
    assert_allclose(first.mean, exact.mean, atol=0.01)
    assert_allclose(first.ar_coefficients, exact.ar_coefficients, atol=0.01)
    assert_array_equal(first.covariance, again.covariance)
    assert not np.array_equal(first.covariance, other.covariance)


def test_sampling_copes_with_aliased_regressors_under_a_singular_prior(monkeypatch):
    indices = np.vstack([ragged_indices((6, 5, 4)), [[9, 9, 9], [11, 9, 9], [11, 10, 9]]])
    series, design = random_problem(indices, lengths=(30,))
    (run,) = design.runs
    design = Design(("a", "b", "sum"), (replace(run, task=np.c_[run.task, run.task.sum(axis=1)]),))
    options = {"prior": "ugl", "tolerance": 0.01, "samples": 20}
    exact = fit_joint(series, design, indices, **options)
    monkeypatch.setattr(spread, "EXACT_COST", 0)
    sampled = fit_joint(series, design, indices, **options)
    row = np.array([[1.0, 0, 1]])
    sd = np.sqrt(transform(row, exact.covariance))
    assert np.abs(row @ (sampled.mean - exact.mean) / sd).max() < 0.1
    assert_allclose(np.sqrt(transform(row, sampled.covariance)), sd, 0.05)


@pytest.mark.slow
def test_recovers_the_precision_that_the_factorisation_understates():
    indices, found = ragged_indices((24, 24, 1), keep=1), {"joint": [], "vb": []}
    task = np.column_stack([np.arange(40) // 10 % 2 - 0.5])
    design = Design(("a",), (RunDesign(task, np.ones((40, 1)), ("constant",)),))
    for rng in map(np.random.default_rng, range(12)):
        series = task * sample_laplacian_prior(space_of(indices), 1, rng) + rng.normal(
            0, 2**0.5, (40, 576)
        )
        for method, values in found.items():
            fit = fit_joint([series], design, indices, method=method, tolerance=0.01)
            values.append(fit.hyperparameters["spatial_precision"])
    assert np.mean(found["joint"]) == pytest.approx(1, abs=0.15)
    assert np.mean(found["vb"]) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("kappa_squared", [0.1, 2.0])
def test_recovers_the_range_of_a_matern_field(kappa_squared):
    rng, indices = np.random.default_rng(0), ragged_indices((30, 30, 1), keep=1)
    root = kappa_squared * np.eye(900) + dense_prior("ugl", indices)
    task = rng.normal(size=(100, 1))
    series = task * np.linalg.solve(root, rng.normal(0, 3, 900)) + rng.normal(size=(100, 900))
    design = Design(("a",), (RunDesign(task, np.ones((100, 1)), ("constant",)),))
    fit = fit_joint([series], design, indices, prior="matern", tolerance=0.01)
    assert abs(np.log(fit.hyperparameters["kappa_squared"] / kappa_squared)) < 0.5


def test_stopping_short_warns():
    with pytest.warns(ConvergenceWarning):
        fit_joint(*random_problem(INDICES), max_iterations=1)


def test_matern_needs_the_joint_posterior():
    with pytest.raises(InputError, match="--method joint"):
        VBSettings(prior="matern")
