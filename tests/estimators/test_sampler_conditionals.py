"""The samplers' stationary distributions, against the prior, quadrature and enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from nipype_spatialvb.estimators._ar_groups import ARGroup
from nipype_spatialvb.estimators._priors import build_prior
from nipype_spatialvb.estimators.mcmc import GibbsSettings, SvaroSettings
from nipype_spatialvb.estimators.mcmc._chain import Chain
from nipype_spatialvb.estimators.mcmc._estimate import estimate_mcmc
from nipype_spatialvb.estimators.mcmc._field import SampledField
from nipype_spatialvb.estimators.mcmc._relaxation import plan_visits
from nipype_spatialvb.estimators.mcmc._selected_ar import SelectedAR
from nipype_spatialvb.estimators.mcmc._smooth_ar import SmoothAR
from nipype_spatialvb.noise import Quadratic, run_statistics
from nipype_spatialvb.options import GammaPrior
from nipype_spatialvb.packed import pack, unpack
from nipype_spatialvb.records import Design, RunDesign
from nipype_spatialvb.spatial import GraphPriors, independent_prior
from tests.support.problems import dense_prior, fit_input, space_of

INDICES = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]])
GRAPH, N = space_of(INDICES).graph(), len(INDICES)
EDGES = np.argwhere(np.triu(GRAPH.adjacency.toarray()))
PATTERNS = np.array(list(product((0, 1), repeat=N)))


def ising_weights(sparsity, smoothness):
    agreeing = (PATTERNS[:, EDGES[:, 0]] == PATTERNS[:, EDGES[:, 1]]).sum(axis=1)
    return sparsity * PATTERNS.sum(axis=1) + smoothness * agreeing


def mean_and_error(draws, n_batches=40):
    means = np.mean(np.split(np.array(draws, float), n_batches), axis=1)
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(n_batches)


class Geweke:
    """Alternating sweeps with fresh data must keep the prior (Geweke 2004)."""

    ALPHA, LAMBDA = GammaPrior(0.1, 3.0), GammaPrior(0.25, 4.0)
    BETA = GammaPrior(3.0, 3.0)
    SETTINGS = SvaroSettings(
        ar_order=2, ising_sparsity=(0.3, -0.5), ising_smoothness=(0.7,), ar_hyperprior=BETA
    )

    def __init__(self, method):
        self.method, self.rng = method, np.random.default_rng(0)
        self.tasks = self.rng.normal(0, 0.5, (2, 7, 2))
        self.tasks[1, :, 0] = 0
        self.root = np.linalg.inv(np.linalg.cholesky(dense_prior("laplacian", INDICES)))

    def from_prior(self):
        def gamma(prior, size):
            return self.rng.gamma(prior.shape, prior.scale, size)

        alpha = gamma(self.ALPHA, 2)
        effects = self.rng.normal(size=(2, N)) @ self.root / np.sqrt(alpha)[:, None]
        ar = self.rng.normal(size=(2, 2, N))
        if self.method == "mcmc":
            beta = gamma(self.BETA, (2, 2))
            ar = ar @ self.root / np.sqrt(beta)[..., None]
        else:
            beta = gamma(self.BETA, 2)
            odds = [ising_weights(value, 0.7) for value in self.SETTINGS.ising_sparsity]
            ar *= PATTERNS[np.argmax(odds + self.rng.gumbel(size=(2, 2**N)), axis=1)]
            ar /= np.sqrt(beta)[:, None]
        return effects, alpha, ar, beta, gamma(self.LAMBDA, (2, N))

    def observe(self, effects, ar, precision):
        """The first two scans are fixed, since the likelihood is conditioned on them."""
        for task, a, run_precision in zip(self.tasks, ar, precision, strict=True):
            errors = self.rng.normal(size=(len(task), N)) / np.sqrt(run_precision)
            errors[:2] = 1 - task[:2] @ effects
            for t in range(2, len(task)):
                errors[t] += a[0] * errors[t - 1] + a[1] * errors[t - 2]
            yield run_statistics(task @ effects + errors, task, task[:, :0], 2)

    def from_chain(self, count, noise_hyperprior):
        effects, alpha, ar, beta, precision = self.from_prior()
        prior = build_prior("laplacian", GraphPriors(GRAPH))
        visits = plan_visits(prior.operator)
        if self.method == "mcmc":
            lags = SmoothAR([(ARGroup(prior), visits)], self.BETA, ar, beta[:, None])
        else:
            lags = SelectedAR(GRAPH, self.SETTINGS, ar, included=True)
        field = SampledField(prior, visits, self.ALPHA, effects, alpha)
        runs = list(self.observe(effects, ar, precision))
        chain = Chain(runs, np.empty((0, 2)), field, lags, precision, noise_hyperprior, self.rng)
        name = "ar_precision" if self.method == "mcmc" else "slab_precision"
        for number in range(count):
            chain.sweep(number)
            effects, ar, precision = field.images, lags.coefficients, chain.noise_precision
            yield effects, field.precision, ar, lags.averaged()[name], precision
            for state, run in zip(chain.runs, self.observe(effects, ar, precision), strict=True):
                state.run = run

    @staticmethod
    def features(effects, alpha, ar, beta, precision):
        scaled, logs = effects * np.sqrt(alpha)[:, None], np.log(precision)
        parts = [np.log(alpha), np.log(alpha) ** 2, np.log(beta), logs.mean(1), (logs**2).mean(1)]
        parts += [np.tanh(effects).mean(1), (scaled**2).mean(1), scaled[:, 0] * scaled[:, 1]]
        parts += [ar.mean(2), np.abs(ar).mean(2), (ar != 0).mean(2), ar[..., 0] * ar[..., 1] > 0]
        return np.concatenate([np.ravel(part) for part in parts])

    def largest_z(self, count, noise_hyperprior=LAMBDA):
        forward = mean_and_error([self.features(*self.from_prior()) for _ in range(count)])
        chained = mean_and_error(
            [self.features(*draw) for draw in self.from_chain(count, noise_hyperprior)]
        )
        return np.max(np.abs(forward[0] - chained[0]) / (np.hypot(forward[1], chained[1]) + 1e-12))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mcmc", "svaro"])
def test_sweeps_keep_the_joint_distribution(method):
    assert Geweke(method).largest_z(6000) < 4


@pytest.mark.slow
def test_the_joint_test_catches_one_scan_too_many():
    wrong = GammaPrior(Geweke.LAMBDA.scale, Geweke.LAMBDA.shape + 0.5)
    assert Geweke("mcmc").largest_z(1000, wrong) > 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ugl", "gmrf", "loreta", "tissue"])
def test_improper_priors_give_the_posterior_of_quadrature(name):
    rng, hyperprior = np.random.default_rng(1), GammaPrior(2.0, 1.0)
    information, linear = rng.uniform(1, 3, N), rng.normal(2, 2, N)
    if name == "tissue":
        prior, matrix, rank = independent_prior(N, learn_mean=True), np.eye(N) - 1 / N, N - 1
    else:
        prior, matrix, rank = build_prior(name, GraphPriors(GRAPH)), dense_prior(name, INDICES), N
    alphas = np.geomspace(1e-4, 100, 400)
    inverses = np.linalg.inv(np.diag(information) + alphas[:, None, None] * matrix)
    means = inverses @ linear
    weights = softmax(
        (rank / 2 + hyperprior.shape) * np.log(alphas)
        - alphas / hyperprior.scale
        + (np.linalg.slogdet(inverses)[1] + means @ linear) / 2
    )
    exact = weights @ np.c_[np.log(alphas), means, means**2 + np.einsum("aii->ai", inverses)]

    field = SampledField(prior, plan_visits(prior.operator), hyperprior, linear[None], np.ones(1))
    draws = []
    for _ in range(8000):
        field.draw(Quadratic(information[None], linear[None], linear), rng)
        draws.append(np.r_[np.log(field.precision), field.images[0], field.images[0] ** 2])
    mean, error = mean_and_error(draws)
    assert np.abs((mean - exact) / error).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("by_clusters", [False, True])
def test_indicators_match_enumeration(by_clusters):
    """Two correlated lags in two runs: 1,024 patterns, with the coefficients integrated out."""
    rng, slabs = np.random.default_rng(2), np.array([3.0, 0.7])
    roots = rng.normal(0, 1, (2, N, 2, 4)) + 0.5
    precision, linear = roots @ roots.swapaxes(2, 3), rng.normal(0, 2, (2, N, 2))
    settings = SvaroSettings(ar_order=2, ising_sparsity=(-0.4, 0.2), ising_smoothness=(0.9, 0.4))
    logs = ising_weights(-0.4, 0.9)[:, None] + ising_weights(0.2, 0.4)
    for (i, first), (j, second), run, n in product(
        *[list(enumerate(PATTERNS))] * 2, *map(range, (2, N))
    ):
        on = np.array([first[n], second[n]], bool)
        matrix, b = (precision[run, n] + np.diag(slabs))[on][:, on], linear[run, n, on]
        volume = np.log(slabs[on]).sum() - np.linalg.slogdet(matrix)[1]
        logs[i, j] += (volume + b @ np.linalg.solve(matrix, b)) / 2

    lags = SelectedAR(GRAPH, settings, np.zeros((2, 2, N)), included=False)
    lags.slab_precision[:] = slabs
    packed = np.array([pack(run.T) for run in precision])
    assert np.allclose(unpack(packed[0]).T, precision[0])
    targets, counts = np.ascontiguousarray(linear.swapaxes(1, 2)), np.zeros(logs.shape)
    for _ in range(100_000):
        lags.draw_lags(packed, targets, by_clusters, rng)
        counts[tuple(lags.indicators @ 2 ** np.arange(N)[::-1])] += 1
    assert np.abs(counts / counts.sum() - softmax(logs)).sum() / 2 < 0.03
    for axis in (0, 1):
        assert counts.sum(axis) / counts.sum() == pytest.approx(softmax(logs).sum(axis), abs=0.007)


@pytest.mark.slow
def test_one_voxel_with_confounds_matches_quadrature():
    """All but the AR coefficient are integrated out by dense algebra on the time series."""
    rng, length = np.random.default_rng(3), 24
    task, nuisance = rng.normal(size=(length, 1)), rng.normal(size=(length, 3)).cumsum(axis=0)
    nuisance[:, 0] = 1
    series = (
        50
        + task
        + nuisance[:, 1:2]
        + np.convolve(rng.normal(size=length + 1), [1, 0.6], "valid")[:, None]
    )
    basis = np.linalg.qr(nuisance)[0]
    x, y = (values - basis @ (basis.T @ values) for values in (task, series))
    rows = []
    for a in np.linspace(-2, 3, 1001):
        columns = np.hstack([basis, x, y])
        white = np.vstack([columns[1:] - a * columns[:-1], np.r_[basis[0], 0, 0]])
        gram = white[:, :4].T @ white[:, :4]
        fitted, (squares,), *_ = np.linalg.lstsq(white[:, :4], white[:, 4])
        shape, rate = (length - 1 - 4) / 2 + 0.1, squares / 2 + 0.1
        variance = np.linalg.inv(gram)[3, 3] * rate / (shape - 1)
        log_weight = -np.linalg.slogdet(gram)[1] / 2 - shape * np.log(rate)
        rows.append([log_weight, a, shape / rate, fitted[3], fitted[3] ** 2 + variance])
    ar, precision, mean, square = softmax(np.array(rows)[:, 0]) @ np.array(rows)[:, 1:]

    design = Design(("a",), (RunDesign(task, nuisance, ("constant", "b", "c")),))
    settings = GibbsSettings(
        prior="uninformative", ar_prior="uninformative", ar_order=1, max_iterations=10_000
    )
    fit = estimate_mcmc(fit_input([series], design, INDICES[:1]), settings)
    assert fit.ar_coefficients.item() == pytest.approx(ar, abs=0.015)
    assert fit.noise_precision.item() == pytest.approx(precision, rel=0.015)
    assert fit.mean.item() == pytest.approx(mean, abs=0.02 * np.sqrt(square - mean**2))
    assert fit.covariance.item() == pytest.approx(square - mean**2, rel=0.02)
