"""The free energy against the evidence by quadrature, and against its own definition.

The gap between them is the divergence of the best factorised posterior from the true one. So it
must be positive, and the free energy must be the maximum that a general optimiser finds.
"""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import digamma, gammaln, logsumexp

from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.options import GammaPrior
from nipype_spatialvb.records import Design, RunDesign
from tests.support.problems import dense_prior, fit_input

LOGS = np.linspace(-9, 6, 76)
USUAL = GammaPrior(10, 0.1)


def log_weights(hyperprior):
    density = stats.gamma(hyperprior.shape, scale=hyperprior.scale).logpdf(np.exp(LOGS))
    return density + LOGS + np.log(LOGS[1] - LOGS[0])


class TwoVoxels:
    """One regressor, and a constant with a flat prior. The precisions are alpha, lambda, lambda."""

    def __init__(self, series, task, matrix, hyperpriors):
        y, x = series - series.mean(axis=0), task - task.mean()
        self.xx, self.xy, self.yy, self.dof = x @ x, x @ y, (y**2).sum(axis=0), len(y) - 1
        self.matrix, self.hyperpriors = matrix, hyperpriors

    def without_effects(self, means, logs, is_factorised=False):
        """With the effects integrated out. Given the precisions, it is their log-likelihood."""
        alpha, *noise = means
        first, second = (alpha * self.matrix[n, n] + noise[n] * self.xx for n in (0, 1))
        shared, (u, v) = alpha * self.matrix[0, 1], (noise[n] * self.xy[n] for n in (0, 1))
        determinant = first * second - shared**2
        total = (second * u**2 - 2 * shared * u * v + first * v**2) / determinant
        total -= np.log(first * second if is_factorised else determinant)
        total += 2 * logs[0] + np.linalg.slogdet(self.matrix)[1]
        for n in (0, 1):
            total += self.dof * (logs[1 + n] - np.log(2 * np.pi)) - noise[n] * self.yy[n]
        return total / 2

    def log_evidence(self):
        logs = np.meshgrid(LOGS, LOGS, LOGS, indexing="ij")
        weights = np.meshgrid(*map(log_weights, self.hyperpriors), indexing="ij")
        return logsumexp(self.without_effects(np.exp(logs), logs) + sum(weights))

    def best_bound(self, is_factorised):
        """Over the shape and the mean of a Gamma posterior for each precision."""
        b, c = np.array([(hyperprior.scale, hyperprior.shape) for hyperprior in self.hyperpriors]).T

        def loss(parameters):
            shapes, means = np.exp(parameters).reshape(2, 3)
            logs = digamma(shapes) + np.log(means / shapes)
            log_prior = (c - 1) * logs - means / b - c * np.log(b) - gammaln(c)
            entropy = stats.gamma.entropy(shapes) + np.log(means / shapes)
            return -self.without_effects(means, logs, is_factorised) - np.sum(log_prior + entropy)

        return -optimize.minimize(loss, np.log([2, 10, 10, 1, 1, 1])).fun


@pytest.mark.parametrize("prior", ["laplacian", "shrinkage"])
@pytest.mark.parametrize(
    ("effect", "spatial", "noise"),
    [(0, USUAL, USUAL), (1, USUAL, USUAL), (1, GammaPrior(10, 1), GammaPrior(0.5, 3))],
)
def test_free_energy_is_the_best_lower_bound_of_its_family(prior, effect, spatial, noise):
    rng, indices = np.random.default_rng(0), np.array([[0, 0, 0], [1, 0, 0]])
    task = rng.normal(size=(40, 1))
    series = 5 + effect * task + rng.normal(size=(40, 2))
    design = Design(("a",), (RunDesign(task, np.ones((40, 1)), ("constant",)),))
    exact = TwoVoxels(series, task[:, 0], dense_prior(prior, indices), (spatial, noise, noise))
    model = {"prior": prior, "spatial_hyperprior": spatial, "noise_hyperprior": noise}
    log_evidence = exact.log_evidence()
    for method in ("vb", "joint"):
        settings = VBSettings(method=method, ar_order=0, tolerance=1e-6, **model)
        bound = estimate_vb(fit_input([series], design, indices), settings).evidence.total
        assert bound == pytest.approx(exact.best_bound(is_factorised=method == "vb"), abs=1e-6)
        assert bound < log_evidence


def test_without_task_regressors_the_bound_is_the_evidence():
    series = np.random.default_rng(0).normal(size=(40, 1))
    design = Design((), (RunDesign(np.empty((40, 0)), np.ones((40, 1)), ("constant",)),))
    fit = estimate_vb(fit_input([series], design, np.zeros((1, 3), int)), VBSettings(ar_order=0))
    shape, rate = 39 / 2 + 0.1, 40 * series.var() / 2 + 1 / 10
    exact = gammaln(shape) - shape * np.log(rate) - gammaln(0.1) - 0.1 * np.log(10)
    assert fit.evidence.total == pytest.approx(exact - 39 / 2 * np.log(2 * np.pi), abs=1e-9)
