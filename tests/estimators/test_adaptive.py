from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from nipype_spatialvb import ConvergenceWarning
from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.estimators.adaptive import AdaptiveSettings
from nipype_spatialvb.estimators.adaptive._estimate import estimate_adaptive
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.packed import diagonal_entries, pack, transform, unpack
from nipype_spatialvb.records import BASES, Design, RunDesign
from nipype_spatialvb.simulation import simulate_subject
from nipype_spatialvb.spatial.adaptive import _mixture as mixture
from nipype_spatialvb.spatial.adaptive._scales import Scales
from nipype_spatialvb.spatial.adaptive._weights import fit_weights
from tests.support.problems import fit_input, ragged_indices, random_problem, space_of


def fit_adaptive(series, design, indices, voxel_size=(3, 3, 3), **settings):
    settings = AdaptiveSettings(**settings)
    return estimate_adaptive(fit_input(series, design, indices, voxel_size=voxel_size), settings)


def fit_subject(subject, basis="canonical", **options):
    design = design_from_events(
        Experiment([subject.events], [Timing(len(subject.series), 2)], Basis(basis))
    )
    return fit_adaptive([subject.series / 10], design, subject.space.indices(), **options), design


def sd(fit):
    return np.sqrt(fit.covariance[diagonal_entries(len(fit.mean))])


@pytest.mark.parametrize("with_echo", [False, True])
def test_mixture_against_dense_algebra(with_echo):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(26, 4, 6))
    shared, noise = np.split(roots @ roots.swapaxes(1, 2), [5])
    values, weights = rng.normal(0, 4, (21, 4)), rng.dirichlet(np.ones(5))
    echoes = with_echo * noise[::-1]
    room = np.column_stack([rng.random((21, 3)), np.ones(21)])
    extra = pack(echoes.T)[None] if with_echo else None
    bands = mixture.Bands(values.T.copy(), pack(noise.T), room.T[:3].copy(), extra)
    mean, variance, fourth = mixture.posterior(bands, shared, weights)
    doubt = mixture.false_sign_probability(bands, shared, weights, mean)
    for n, (value, voxel_noise) in enumerate(zip(values, noise, strict=True)):
        components = shared * np.outer(room[n], room[n]) + echoes[n]
        shares = weights * [
            stats.multivariate_normal.pdf(value, cov=voxel_noise + u) for u in components
        ]
        shares /= shares.sum()
        gains = components @ np.linalg.inv(components + voxel_noise)
        means, variances = (gains @ value)[:, -1], (gains @ voxel_noise)[:, -1, -1]
        assert mean[n] == pytest.approx(shares @ means, abs=1e-4)
        assert variance[n] == pytest.approx(shares @ (variances + (means - mean[n]) ** 2), rel=1e-4)
        parts = [stats.norm(m - mean[n], v**0.5) for m, v in zip(means, variances, strict=True)]
        assert fourth[n] == pytest.approx(shares @ [part.moment(4) for part in parts], rel=1e-3)
        tails = stats.norm.cdf(0.01 * abs(mean[n]), np.sign(mean[n]) * means, np.sqrt(variances))
        assert doubt[n] == pytest.approx(shares @ tails, rel=1e-3)


@pytest.mark.parametrize("effect", [30, 300])
def test_a_component_that_is_ruled_out_adds_no_doubt_and_no_tail(effect):
    values, noise = np.array([[0.0], [0], [0], [effect]]), pack(np.eye(4)[..., None])
    bands = mixture.Bands(values, noise, np.ones((3, 1)))
    shared, weights = np.array([0, effect**2])[:, None, None] * np.diag([0, 0, 0, 1.0]), [1, 1e-5]
    mean, variance, fourth = mixture.posterior(bands, shared, np.array(weights))
    assert fourth == pytest.approx(3 * variance**2, rel=1e-4)
    assert mixture.false_sign_probability(bands, shared, np.array(weights), mean) < 1e-30


def test_weights_against_a_general_optimiser():
    rng = np.random.default_rng(0)
    points = rng.normal(size=3000) * rng.choice([1, 4], 3000, p=[0.8, 0.2])
    likelihoods = stats.norm.pdf(points, scale=np.array([[0.5], [1], [2], [4], [8]]))

    def loss(logs):
        weights = np.exp(logs) / np.exp(logs).sum()
        return -np.log(weights @ likelihoods).sum() - 0.3 * np.log(weights).sum()

    best = np.exp(optimize.minimize(loss, np.zeros(5)).x)
    weights, record = fit_weights(likelihoods.astype(np.float32), 0.3, 1e-6, 50)
    assert record.converged
    assert_allclose(weights, best / best.sum(), rtol=1e-2)


@pytest.mark.parametrize("size", [(2, 2, 2), (2, 3, 5)])
def test_diffusion_is_round_in_millimetres_and_as_wide_as_stated(size):
    indices = ragged_indices((41, 33, 21), keep=1)
    offsets, scales = (indices - [20, 16, 10]) * size, Scales(space_of(indices, size))
    levels = np.vstack(list(scales.levels(1.0 * ~offsets.any(axis=1)[None])))
    assert_allclose(2.3548 * np.sqrt(levels @ offsets**2).T, [scales.widths] * 3, rtol=0.01)


@pytest.fixture(scope="module")
def brain():
    return simulate_subject(shape=(30, 34, 28), n_scans=150, peak=1.5, noise_fwhm=1.7, seed=5)


def test_keeps_peaks_and_covers_the_truth_in_smooth_noise(brain):
    fit, truth = fit_subject(brain)[0], brain.effects
    strong, active, silent = truth > 1, truth > 0.2, truth < 0.01
    assert fit.mean[strong].sum() / truth[strong].sum() > 0.85
    assert 0.8 < (np.abs(fit.mean - truth) < 1.645 * sd(fit))[active].mean() < 0.99
    assert (fit.mean > 3.09 * sd(fit))[silent].mean() < 0.001
    assert (fit.mean > 3.09 * sd(fit))[strong].mean() > 0.7
    smoothness = fit.maps["smoothness"]
    assert np.median(smoothness[silent.all(axis=0)]) > 2 * np.median(smoothness[strong.any(axis=0)])


def test_correlated_conditions_do_not_leak_into_each_other(brain):
    design = design_from_events(Experiment([brain.events], [Timing(150, 2)], Basis()))
    run, truth = design.runs[0], brain.effects * [[3], [0]]
    mixed = run.task @ [[1, 0.6], [0.6, 1]]
    series = brain.series / 10 - run.task @ brain.effects + mixed @ truth
    design = replace(design, runs=(replace(run, task=mixed),))
    fit = fit_adaptive([series], design, brain.space.indices())
    inside = truth[0] > 1
    assert fit.mean[0, inside].sum() / truth[0, inside].sum() == pytest.approx(1, abs=0.1)
    assert (np.abs(fit.mean[1]) > 3.09 * sd(fit)[1])[inside].mean() < 0.01


def nested_balls(task, inner, outer, noise=1.0):
    """Effects `inner` in a small ball and `outer` in a large one around it; and the shell."""
    indices = ragged_indices((16, 14, 13), keep=1)
    radius = np.linalg.norm(indices - [7, 7, 6], axis=1)
    truth = np.outer(inner, radius <= 2.5) + np.outer(outer, radius <= 5.5)
    series = task @ truth + np.random.default_rng(0).normal(0, noise, (len(task), len(indices)))
    design = Design(("a", "b"), (RunDesign(task, np.ones((len(task), 1)), ("constant",)),))
    fit = fit_adaptive([series], design, indices, ar_order=0)
    return fit, radius <= 2.5, (radius > 2.5) & (radius <= 5.5)


def scores(fit, weights):
    return weights @ fit.mean / np.sqrt(transform(np.array([weights], float), fit.covariance)[0])


@pytest.mark.parametrize("noise", [1, 1e-3])
@pytest.mark.parametrize(("outer", "weights"), [((0, 3), [1, 0]), ((1, 1), [1, -1])])
def test_no_false_effect_inside_another_activation(outer, weights, noise):
    task = np.random.default_rng(1).normal(0, 0.4, (200, 2))
    fit, ball, shell = nested_balls(task, (1, 0), outer, noise)
    assert (scores(fit, weights)[ball] > 3.09).mean() > 0.8
    assert (np.abs(scores(fit, weights))[shell] > 3.29).mean() < 0.005


@pytest.mark.parametrize("rest", [0, 2])
def test_difference_in_a_design_with_little_or_no_rest(rest):
    task = np.eye(2)[np.arange(200) // 10 % 2]
    task[:rest] = 0
    fit, ball, shell = nested_balls(task, (0.5, 0), (0, 0))
    assert (fit.mean[0] - fit.mean[1])[ball].mean() == pytest.approx(0.5, abs=0.1)
    assert (scores(fit, [1, -1])[shell] > 3.09).mean() < 0.005


def test_smooth_noise_is_not_taken_for_signal():
    empty = simulate_subject(shape=(30, 34, 28), n_scans=150, peak=0, noise_fwhm=3, seed=6)
    fit = fit_subject(empty)[0]
    assert (np.abs(fit.mean) > 3.09 * sd(fit)).mean() < 0.001


@pytest.mark.parametrize("basis", BASES)
def test_every_basis_set(subject, basis):
    fit, design = fit_subject(subject, basis, ar_order=1)
    weights = design.aliases.get("faces", np.eye(len(fit.mean))[0])
    effect, truth = weights @ fit.mean, subject.effects[0]
    assert effect @ truth / (truth @ truth) == pytest.approx(1, abs=0.2)
    assert np.corrcoef(effect, truth)[0, 1] > 0.9
    assert np.linalg.eigvalsh(unpack(fit.covariance).T).min() > 0


@pytest.mark.parametrize("shape", [(14, 1, 12), (8, 7, 6)])
def test_slice_and_volume_with_several_runs_confounds_and_long_voxels(shape):
    indices = ragged_indices(shape, seed=1)
    series, design = random_problem(indices, lengths=(120, 90))
    truth = 1 + np.sin(np.random.default_rng(0).normal(0, 0.5, (2, 3)) @ indices.T)
    fit = fit_adaptive(series, design, indices, voxel_size=(2, 2, 5))
    assert np.mean(np.abs(fit.mean - truth) < 1.645 * sd(fit)) > 0.8
    assert np.median(sd(fit)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 1), (2, 2, 2)])
def test_tiny_masks_are_not_overconfident(shape):
    indices, scores = ragged_indices(shape, keep=1), []
    for rng in map(np.random.default_rng, range(30)):
        task, truth = rng.normal(size=(100, 1)), rng.normal(0, 0.4, len(indices))
        design = Design(("a",), (RunDesign(task, np.ones((100, 1)), ("constant",)),))
        series = task * truth + rng.normal(size=(100, len(indices)))
        fit = fit_adaptive([series], design, indices, ar_order=0)
        scores.append(np.abs(fit.mean - truth) / sd(fit))
    assert np.mean(np.less(scores, 1.645)) > 0.75
    assert np.median(scores) > 0.4


def test_units_of_data_and_design_play_no_part():
    indices = ragged_indices((8, 7, 6))
    series, design = random_problem(indices)
    plain = fit_adaptive(series, design, indices)
    runs = tuple(replace(run, task=run.task * [1e-4, 30]) for run in design.runs)
    scaled = fit_adaptive([1e3 * y for y in series], replace(design, runs=runs), indices)
    assert_allclose(scaled.mean * [[1e-7], [0.03]], plain.mean, atol=1e-3)


def test_collinear_design_gives_its_estimable_contrast():
    indices = ragged_indices((8, 7, 6))
    series, design = random_problem(indices, lengths=(80,), n_task=1)
    plain = fit_adaptive(series, design, indices)
    run = replace(design.runs[0], task=design.runs[0].task.repeat(2, axis=1))
    twice = fit_adaptive(series, replace(design, regressors=("a", "b"), runs=(run,)), indices)
    assert_allclose(twice.mean.sum(axis=0), plain.mean[0], atol=1e-4)
    assert_allclose(transform(np.ones((1, 2)), twice.covariance), plain.covariance, rtol=1e-3)


def test_seed_and_not_threads_decides_the_result(brain):
    fits = []
    for threads, seed in ((1, 0), (3, 0), (1, 1)):
        with use_threads(threads):
            fits.append(fit_subject(brain, seed=seed, ar_order=1)[0])
    assert_allclose(fits[1].mean, fits[0].mean, atol=1e-6)
    assert 0 < np.sqrt(np.mean(((fits[2].mean - fits[0].mean) / sd(fits[0])) ** 2)) < 0.3


def test_stopping_short_warns_once(subject):
    with pytest.warns(ConvergenceWarning, match="--max-iterations") as caught:
        fit = fit_subject(subject, max_iterations=2)[0]
    assert (len(caught), fit.convergence.converged) == (1, False)


@pytest.mark.parametrize("active_share", [0.002, 0.9])
def test_weights_of_many_voxels_are_stationary_although_the_curvature_is_sampled(active_share):
    rng, sds = np.random.default_rng(0), np.geomspace(1, 60, 40)[:, None]
    values = rng.normal(size=15_000) * np.where(rng.random(15_000) < active_share, 8, 1)
    table = stats.norm.pdf(values, scale=sds)
    table = np.maximum(table / table.max(axis=0), 1e-13).astype(np.float32)
    weights, record = fit_weights(table, 0.5, 1e-3, 200)
    assert record.converged
    assert len(record.changes) < 20
    counts = weights * (table / (weights @ table)).sum(axis=1)
    assert_allclose((counts + 0.5) / (15_000 + 20), weights, rtol=1e-4)
