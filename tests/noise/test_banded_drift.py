from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb._errors import InputError
from nipype_spatialvb.design import Timing
from nipype_spatialvb.design._nuisance import cosine_drift
from nipype_spatialvb.estimators._scans import ScoredScans
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.noise import run_statistics
from nipype_spatialvb.packed import unpack
from tests.support.dense_vb import DenseVB
from tests.support.problems import dense_prior, fit_input, ragged_indices, random_problem

INDICES = ragged_indices((3, 2, 2), seed=3)


def with_drift(n_scans, cutoff, spikes=(), cosines=slice(None)):
    series, design = random_problem(INDICES, lengths=(n_scans,))
    (run,) = design.runs
    drift = cosine_drift(Timing(n_scans, 2), cutoff)[:, cosines]
    nuisance = np.hstack([run.nuisance, drift, np.eye(n_scans)[:, list(spikes)]])
    return series, replace(design, runs=(replace(run, nuisance=nuisance),))


def fit(series, design, order):
    settings = VBSettings(ar_order=order, tolerance=1e-7, max_iterations=1000)
    return estimate_vb(fit_input(series, design, INDICES), settings)


def test_agrees_with_the_literal_updates():
    series, design = with_drift(260, 56)
    found = fit(series, design, 2)
    matrices = dense_prior("laplacian", INDICES), dense_prior("ugl", INDICES)
    dense = DenseVB(series, design, 2, *matrices).converge(1e-6)
    assert_allclose(found.mean.T, dense.effects.mean, atol=1e-4)
    assert_allclose(unpack(found.covariance).T, dense.effects.covariance, atol=1e-6)
    assert found.evidence.total == pytest.approx(dense.free_energy(), abs=1e-5)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("spikes", [(), (0, 1, 150), tuple(range(30))])
@pytest.mark.parametrize("cosines", [slice(None), slice(1, None, 2)], ids=["all", "even"])
def test_a_mixture_of_the_same_columns_gives_the_same_fit(order, spikes, cosines):
    series, design = with_drift(400, 48, spikes, cosines)
    (run,) = design.runs
    blurred = run.nuisance.copy()
    blurred[:, 3 : blurred.shape[1] - len(spikes)] += 0.01 * blurred[:, 1:2]
    banded = fit(series, design, order)
    dense = fit(series, replace(design, runs=(replace(run, nuisance=blurred),)), order)
    assert_allclose(banded.mean, dense.mean, atol=1e-6)
    assert_allclose(banded.covariance, dense.covariance, rtol=1e-5)
    assert_allclose(banded.ar_coefficients, dense.ar_coefficients, atol=1e-6)
    assert banded.evidence.total == pytest.approx(dense.evidence.total, abs=1e-4)


@pytest.mark.parametrize("spikes", [(), (0, 1, 2)])
def test_the_matrices_grow_in_step_with_the_scans(spikes):
    def n_entries(n_scans):
        series, design = with_drift(n_scans, 128, spikes)
        (part,) = ScoredScans(design, 3).cut(series)
        return len(run_statistics(*part, 3).banded().design.gram)

    assert n_entries(3200) < 4 * n_entries(800)


def test_drift_that_frees_the_first_scans_is_refused_but_a_spike_there_is_not():
    with pytest.raises(InputError, match=r"AR\(12\) noise cannot be estimated. Give a longer"):
        ScoredScans(with_drift(100, 8)[1], 12)
    assert ScoredScans(with_drift(100, 16)[1], 12).first == (12,)
    design = with_drift(100, 128, spikes=[1])[1]
    design.runs[0].nuisance[:, -1] += 1e-12 * np.random.default_rng(0).normal(size=100)
    assert ScoredScans(design, 3).first == (3,)
