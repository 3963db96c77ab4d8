"""The free energy against the evidence by quadrature over both precisions."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.records import Design, RunDesign
from tests.support.problems import dense_prior, fit_input

LOGS = np.linspace(-9, 6, 76)
LOG_WEIGHTS = stats.gamma(0.1, scale=10).logpdf(np.exp(LOGS)) + LOGS + np.log(LOGS[1] - LOGS[0])


def quadrature(series, task, matrix):
    """Two voxels, one regressor and a constant with a flat prior; axes alpha, lambda, lambda."""
    y, x = series - series.mean(axis=0), task - task.mean()
    alpha, *noise = np.meshgrid(*[np.exp(LOGS)] * 3, indexing="ij")
    noise = np.stack(noise, axis=-1)
    prior = alpha[..., None, None] * matrix
    posterior, linear = prior + (x @ x) * noise[..., None] * np.eye(2), noise * (x @ y)
    logs = np.sum((len(y) - 1) * np.log(noise / (2 * np.pi)) - noise * (y**2).sum(axis=0), axis=-1)
    logs += np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1]
    logs += np.sum(linear * np.linalg.solve(posterior, linear[..., None])[..., 0], axis=-1)
    return logsumexp(logs / 2 + sum(np.meshgrid(*[LOG_WEIGHTS] * 3, indexing="ij")))


@pytest.mark.parametrize("method", ["vb", "joint"])
@pytest.mark.parametrize("prior", ["laplacian", "shrinkage"])
@pytest.mark.parametrize("effect", [0, 1])
def test_free_energy_is_a_close_lower_bound(method, prior, effect):
    rng, indices = np.random.default_rng(0), np.array([[0, 0, 0], [1, 0, 0]])
    task = rng.normal(size=(40, 1))
    series = 5 + effect * task + rng.normal(size=(40, 2))
    design = Design(("a",), (RunDesign(task, np.ones((40, 1)), ("constant",)),))
    settings = VBSettings(method=method, prior=prior, ar_order=0, tolerance=1e-6)
    evidence = estimate_vb(fit_input([series], design, indices), settings).evidence
    assert 0 < quadrature(series, task[:, 0], dense_prior(prior, indices)) - evidence.total < 0.5


def test_model_without_task_regressors():
    series = np.random.default_rng(0).normal(size=(40, 1))
    design = Design((), (RunDesign(np.empty((40, 0)), np.ones((40, 1)), ("constant",)),))
    fit = estimate_vb(fit_input([series], design, np.zeros((1, 3), int)), VBSettings(ar_order=0))
    logs = 39 / 2 * (LOGS - np.log(2 * np.pi)) - np.exp(LOGS) * 40 * series.var() / 2
    assert fit.evidence.total == pytest.approx(logsumexp(logs + LOG_WEIGHTS), abs=1e-4)
