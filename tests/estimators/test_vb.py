from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from nipype_spatialvb import ConvergenceWarning, InputError
from nipype_spatialvb.design import Timing
from nipype_spatialvb.design._nuisance import nuisance_regressors
from nipype_spatialvb.estimators import priors_for
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.packed import unpack
from nipype_spatialvb.records import Design, RunDesign
from tests.support.dense_vb import DenseVB
from tests.support.problems import dense_prior, fit_input, ragged_indices, random_problem

INDICES = ragged_indices((6, 5, 4))


def fit_vb(series, design, indices=INDICES, labels=None, **settings):
    settings = VBSettings(**{"tolerance": 1e-7, "max_iterations": 1000} | settings)
    return estimate_vb(fit_input(series, design, indices, tissue_labels=labels), settings)


def with_nuisance(design, extra):
    runs = [replace(run, nuisance=np.hstack([run.nuisance, extra(run)])) for run in design.runs]
    return replace(design, runs=tuple(runs))


@pytest.mark.parametrize(
    ("prior", "ar_prior", "order", "shape"),
    [
        ("laplacian", "ugl", 1, (3, 2, 2)),
        pytest.param("ugl", "shrinkage", 3, (4, 3, 1), marks=pytest.mark.slow),
        pytest.param("gmrf", "shrinkage", 2, (3, 2, 2), marks=pytest.mark.slow),
        ("loreta", "ugl", 0, (5, 4, 1)),
    ],
)
def test_agrees_with_the_literal_updates(prior, ar_prior, order, shape):
    indices = ragged_indices(shape, seed=3)
    series, design = random_problem(indices)
    fit = fit_vb(series, design, indices, prior=prior, ar_prior=ar_prior, ar_order=order)
    matrices = dense_prior(prior, indices), dense_prior(ar_prior, indices)
    dense = DenseVB(series, design, order, *matrices).converge(1e-6)

    assert_allclose(fit.mean.T, dense.effects.mean, atol=1e-4)
    assert_allclose(unpack(fit.covariance).T, dense.effects.covariance, atol=1e-6)
    assert_allclose(fit.hyperparameters["spatial_precision"], dense.effects.precision.mean, 1e-3)
    for number, run in enumerate(dense.runs):
        assert_allclose(fit.noise_precision[number], run.noise.mean, rtol=1e-4)
        assert_allclose(fit.ar_coefficients[number].T, run.ar.mean, atol=1e-4)
    assert fit.evidence.total == pytest.approx(dense.free_energy(), abs=1e-5)


@pytest.mark.parametrize(
    ("prior", "ar_prior"), list(zip(priors_for("effects"), cycle(priors_for("noise"))))
)
def test_free_energy_never_falls(prior, ar_prior):
    labels = 1 + INDICES[:, 0] % 2 if ar_prior == "tissue" else None
    fit = fit_vb(*random_problem(INDICES, seed=1), labels=labels, prior=prior, ar_prior=ar_prior)
    steps = np.diff(fit.convergence.free_energies)
    assert len(steps) > 3
    assert steps.min() > -1e-8


def test_without_prior_and_ar_is_least_squares():
    series, design = random_problem(INDICES, lengths=(60,))
    fit = fit_vb(series, design, prior="uninformative", ar_order=0)
    matrix = np.hstack([design.runs[0].task, design.runs[0].nuisance])
    estimates, squares = np.linalg.lstsq(matrix, series[0])[:2]
    assert_allclose(fit.mean, estimates[:2], atol=1e-6)
    variance = (squares + 0.2) / (60 - 5 + 0.2)  # the 0.2 is the hyperprior
    expected = np.linalg.inv(matrix.T @ matrix)[:2, :2, None] * variance
    assert_allclose(unpack(fit.covariance), expected, rtol=1e-5)


def test_nuisance_effects_and_their_scale_change_nothing():
    series, design = random_problem(INDICES)
    plain = fit_vb(series, design)
    series = [y + 50 * run.nuisance[:, 1:2] for y, run in zip(series, design.runs, strict=True)]
    runs = tuple(replace(run, nuisance=run.nuisance * [1e3, 1e-4, 7]) for run in design.runs)
    other = fit_vb(series, with_nuisance(replace(design, runs=runs), lambda run: run.nuisance))
    assert_allclose(other.mean, plain.mean, atol=1e-6)
    assert other.evidence.total == pytest.approx(plain.evidence.total, abs=1e-5)


@pytest.mark.parametrize("truth", [(0.0, 0.0, 0.0), (0.3, 0.1, 0.0)])
def test_ar_coefficients_are_recovered_in_a_short_filtered_run(truth):
    """Drift removal biases plain residuals down, and the conditional likelihood up to 1."""
    rng, indices = np.random.default_rng(0), ragged_indices((12, 12, 8), keep=1)
    names, nuisance, _ = nuisance_regressors(Timing(84, 7.0), 128, ())
    design = Design(("a",), (RunDesign(rng.normal(size=(84, 1)), nuisance, names),))
    noise = lfilter([1], [1, *np.negative(truth)], rng.normal(size=(184, len(indices))), axis=0)
    fit = fit_vb([noise[100:]], design, indices, tolerance=1e-3)
    assert_allclose(fit.ar_coefficients[0].mean(axis=1), truth, atol=0.025)


def test_scans_singled_out_at_the_start_are_left_out():
    series, design = random_problem(INDICES, lengths=(60,))
    run = design.runs[0]
    trimmed = replace(design, runs=(replace(run, task=run.task[2:], nuisance=run.nuisance[2:]),))
    expected = fit_vb([series[0][2:]], trimmed)
    series[0][:2] += 500
    fit = fit_vb(series, with_nuisance(design, lambda run: np.eye(60, 2)))
    assert fit.first_scans == (5,)
    assert_allclose(fit.mean, expected.mean, atol=1e-6)


def test_conditioned_scans_give_orders_the_same_data():
    series, design = random_problem(INDICES)
    expected = fit_vb(series, design, ar_order=1, conditioned_scans=3)
    series[0][:2] += 500
    fit = fit_vb(series, design, ar_order=1, conditioned_scans=3)
    assert fit.first_scans == (3, 3)
    assert fit.evidence.total == pytest.approx(expected.evidence.total)


def test_slicewise_equals_separate_fits():
    series, design = random_problem(INDICES)
    whole = fit_vb(series, design, slicewise=True, ar_order=1)
    for level in range(4):
        inside = INDICES[:, 2] == level
        part = fit_vb([y[:, inside] for y in series], design, INDICES[inside], ar_order=1)
        assert_allclose(whole.mean[:, inside], part.mean, atol=1e-9)
        assert whole.evidence.contributions[inside].sum() == pytest.approx(part.evidence.total)


def test_thread_count_changes_nothing():
    indices = ragged_indices((22, 22, 18))
    fits = []
    for count in (1, 3):
        with use_threads(count):
            fits.append(fit_vb(*random_problem(indices), indices, tolerance=0.01))
    assert fits[0].evidence.standard_error > 0
    assert_allclose(fits[0].mean, fits[1].mean, atol=1e-10)
    assert fits[0].evidence.total == pytest.approx(fits[1].evidence.total, abs=1e-6)


@pytest.mark.parametrize("prior", priors_for("effects"))
@pytest.mark.parametrize("indices", [[[0, 0, 0]], [[0, 0, 0], [1, 0, 0], [5, 5, 5]]])
def test_single_and_isolated_voxels_stay_near_least_squares(prior, indices):
    indices = np.array(indices)
    series, design = random_problem(indices, lengths=(400,))
    matrix = np.hstack([design.runs[0].task, design.runs[0].nuisance])
    fit = fit_vb(series, design, indices, prior=prior, tolerance=1e-3)
    assert_allclose(fit.mean, np.linalg.lstsq(matrix, series[0])[0][:2], atol=0.1)


def test_high_orders_find_no_extra_lags():
    fit = fit_vb(*random_problem(INDICES, lengths=(200,)), ar_order=12, tolerance=1e-3)
    assert_allclose(fit.ar_coefficients[0].mean(axis=1), [0.3, 0.1] + [0] * 10, atol=0.03)


def test_stopping_short_warns_with_the_remedy():
    with pytest.warns(ConvergenceWarning, match="--max-iterations"):
        fit = fit_vb(*random_problem(INDICES), max_iterations=2)
    assert not fit.convergence.converged
    assert "did not converge" in fit.warnings[0]


def test_warns_when_the_noise_hyperprior_is_not_vague():
    series, design = random_problem(INDICES)
    fit = fit_vb([y / 1000 for y in series], design, tolerance=0.01)
    assert "hyperprior" in fit.warnings[0]


def test_warns_when_a_regressors_units_defeat_the_spatial_hyperprior():
    indices = ragged_indices((8, 7, 6))
    series, design = random_problem(indices)
    assert not fit_vb(series, design, indices, tolerance=0.01).warnings
    runs = tuple(replace(run, task=run.task * [1, 1000]) for run in design.runs)
    fit = fit_vb(series, replace(design, runs=runs), indices, tolerance=0.01)
    assert "effects of 'b' are so small" in fit.warnings[0]


def test_too_few_scans_are_refused():
    with pytest.raises(InputError, match="too few"):
        fit_vb(*random_problem(INDICES, lengths=(9,)))
