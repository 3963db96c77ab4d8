"""The unsmoothed fit of several runs, against dense algebra and a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.adaptive import AdaptiveSettings
from nipype_spatialvb.estimators.adaptive.unsmoothed import NullImageMaker, fit_flat
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational import reduce_runs
from nipype_spatialvb.records import Design
from tests.support.problems import fit_input, ragged_indices, random_problem

INDICES = ragged_indices((5, 4, 3))


def unequal_runs(lengths=(60, 50, 55, 45)):
    """Every run has other effects. The second lacks a, the third confounds a with b, and the
    fourth has no task."""
    series, design = random_problem(INDICES, lengths, n_task=3)
    rng, tasks = np.random.default_rng(1), [run.task for run in design.runs]
    for values, task in zip(series, tasks, strict=True):
        values += task @ rng.normal(0, 2, (3, len(INDICES)))
    if len(lengths) == 4:
        tasks[2][:, 1], tasks[3][:] = 2 * tasks[2][:, 0], 0
    return fit_input(series, design, INDICES)


def without_nuisance(run, values):
    return values - run.nuisance @ np.linalg.lstsq(run.nuisance, values)[0]


def test_runs_are_weighted_by_the_precisions_of_separate_least_squares():
    data = unequal_runs()
    flat, unsmoothed = fit_flat(data, AdaptiveSettings(ar_order=0))
    grams, products, precisions = [], [], []
    for run, values in zip(data.design.runs, data.series, strict=True):
        matrix = np.hstack([run.task, run.nuisance])
        solution, _, rank, _ = np.linalg.lstsq(matrix, values)
        precisions.append((len(values) - rank) / np.square(values - matrix @ solution).sum(axis=0))
        task = without_nuisance(run, run.task)
        grams.append(task.T @ task)
        products.append(task.T @ values)
    assert_allclose(flat.noise_precision, precisions, rtol=0.01)  # the hyperprior adds 0.2 scans
    information = np.einsum("rn,rij->nij", flat.noise_precision, grams)
    targets = np.einsum("rn,rin->ni", flat.noise_precision, products)
    effects = np.linalg.solve(information, targets[..., None])[..., 0].T
    assert_allclose(unsmoothed.basis @ unsmoothed.mean, effects, atol=1e-3)
    for index, (run, values) in enumerate(zip(data.design.runs, data.series, strict=True)):
        shared = without_nuisance(run, values - run.task @ effects) * precisions[index] ** 0.5
        stored = unsmoothed.residuals[index] * unsmoothed.steps[index]
        assert_allclose(stored, shared, atol=0.01 * np.abs(shared).max())


@pytest.mark.parametrize("has_statistics", [False, True])
def test_each_runs_autoregressive_noise_is_that_of_a_fit_of_it_alone(has_statistics):
    data, settings = unequal_runs(), AdaptiveSettings(ar_order=2, tolerance=1e-4)
    statistics = reduce_runs(data, VBSettings(ar_order=2)) if has_statistics else None
    together = fit_flat(replace(data, statistics=statistics), settings)[0]
    assert together.convergence.converged
    for index in range(3):
        design = Design(data.design.regressors, (data.design.runs[index],))
        alone = fit_flat(FitInput([data.series[index]], design, data.space), settings)[0]
        assert_allclose(together.noise_precision[index], alone.noise_precision[0], rtol=2e-3)
        assert_allclose(together.ar_coefficients[index], alone.ar_coefficients[0], atol=2e-3)


def test_a_run_with_no_scans_to_spare_takes_its_noise_from_the_shared_fit():
    data = unequal_runs(lengths=(200, 200, 6))  # three nuisance and three task regressors
    flat, unsmoothed = fit_flat(data, AdaptiveSettings(ar_order=0, tolerance=1e-4))
    run, effects = data.design.runs[2], unsmoothed.basis @ unsmoothed.mean
    squares = np.square(without_nuisance(run, data.series[2] - run.task @ effects)).sum(axis=0)
    # Its three degrees of freedom gain 0.2 from the hyperprior.
    assert np.median(flat.noise_precision[2] * squares) == pytest.approx(3.2, rel=0.02)


def test_null_images_hold_no_departure_between_runs_and_relabelled_images_do():
    data, row = unequal_runs(lengths=(120, 100, 110)), np.array([0, 0, 1.0])
    rng = np.random.default_rng(0)
    white = [rng.normal(size=values.shape) for values in data.series]
    departing = [
        noise + run.task @ rng.normal(0, 3, (3, len(INDICES)))
        for noise, run in zip(white, data.design.runs, strict=True)
    ]
    fit = fit_flat(replace(data, series=departing), AdaptiveSettings(ar_order=0))[1]
    residuals = NullImageMaker(fit, data.design)
    power = np.square(residuals.null_maps(row, rng).images).sum(axis=0)
    assert power.mean() == pytest.approx(1, abs=0.15)
    assert np.square(residuals.relabelled_maps(row, rng).images).sum(axis=0).mean() > 5
