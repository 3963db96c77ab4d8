import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from nipype_spatialvb import ConvergenceWarning, InputError
from nipype_spatialvb.estimators.mcmc import GibbsSettings, SvaroSettings
from nipype_spatialvb.estimators.mcmc._chain_sums import ChainSums
from nipype_spatialvb.estimators.mcmc._estimate import estimate_mcmc
from nipype_spatialvb.estimators.mcmc._mixing import BatchSums, diagnose
from nipype_spatialvb.estimators.mcmc._orders import ising_warnings
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.io.store import CheckpointFile
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.packed import diagonal_entries
from nipype_spatialvb.records import Design, RunDesign
from nipype_spatialvb.simulation._noise import ar_noise
from tests.support.problems import fit_input, ragged_indices, random_problem, space_of


def short(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimate_mcmc(fit_input(*arguments[:3], **options), arguments[3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "n_task", "options"),
    [
        ((10, 9, 1), 2, {"ar_order": 1}),
        ((5, 4, 4), 3, {"ar_order": 2, "prior": "ugl", "ar_prior": "tissue"}),
        ((9, 8, 1), 18, {"ar_order": 0, "prior": "loreta"}),
    ],
)
def test_joint_agrees_with_mcmc(shape, n_task, options):
    indices = ragged_indices(shape)
    series, design = random_problem(indices, lengths=(180, 150), n_task=n_task)
    labels = {"tissue_labels": indices[:, 0] // 3} if "ar_prior" in options else {}
    settings = VBSettings(method="joint", tolerance=1e-3, **options)
    joint = estimate_vb(fit_input(series, design, indices, **labels), settings)
    # The worst of a thousand SDs needs long chains.
    sampler = GibbsSettings(max_iterations=max(2000, 400 * n_task), **options)
    sampled = estimate_mcmc(fit_input(series, design, indices, **labels), sampler)
    ours, theirs = (np.sqrt(fit.covariance[diagonal_entries(n_task)]) for fit in (sampled, joint))
    assert np.abs((sampled.mean - joint.mean) / theirs).max() < 0.1
    assert ours == pytest.approx(theirs, rel=0.05)
    assert sampled.ar_coefficients == pytest.approx(joint.ar_coefficients, abs=0.03)
    assert sampled.hyperparameters.keys() == joint.hyperparameters.keys() - {"resels"}


@pytest.fixture(scope="module")
def large_problem():
    """With enough voxels for threads to share them."""
    indices = ragged_indices((20, 22, 24), keep=1)
    return *random_problem(indices, lengths=(60,)), indices


def test_threads_share_a_large_mask_without_changing_the_draws(large_problem):
    settings, fits = GibbsSettings(ar_order=1, chains=1, max_iterations=60), []
    for threads in (1, 2):
        with use_threads(threads):
            fits.append(short(*large_problem, settings))
    assert np.array_equal(fits[0].mean, fits[1].mean)


@pytest.mark.slow
def test_joint_agrees_with_mcmc_on_a_large_mask(large_problem):
    with use_threads(1):
        sampled = short(*large_problem, GibbsSettings(ar_order=1, chains=1, max_iterations=600))
    joint = estimate_vb(fit_input(*large_problem), VBSettings(method="joint", ar_order=1))
    ours, theirs = (fit.covariance[diagonal_entries(len(fit.mean))] for fit in (sampled, joint))
    assert np.mean((sampled.mean - joint.mean) ** 2 / theirs) < 0.1**2
    assert np.mean(ours / theirs) == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def bands():
    """Thirds of a slice with noise of order 0, 1 and 4."""
    rng, space = np.random.default_rng(0), Volume(np.ones((24, 12, 1), bool), np.eye(4))
    band = space.indices()[:, 0] // 8
    ar = np.array([[0, 0, 0, 0], [0.4, 0, 0, 0], [0.3, -0.1, 0.1, 0.25]])[band].T
    task = (np.arange(240) // 12 % 2)[:, None] * 1.0
    series = 100 + task + ar_noise(space, 240, ar, rng)
    design = Design(("a",), (RunDesign(task, np.ones((240, 1)), ("constant",)),))
    return [series], design, space.indices(), np.array([0, 1, 4])[band]


@pytest.fixture(scope="module")
def selected(bands):
    return estimate_mcmc(fit_input(*bands[:3]), SvaroSettings(ar_order=8, max_iterations=1000))


def test_svaro_finds_each_regions_order(bands, selected):
    truth = bands[3]
    for order in (0, 1, 4):
        assert np.mean(selected.maps["arorder"][truth == order] == order) > 0.85
    assert selected.maps["inclusion"][0, truth == 1].mean() > 0.95
    assert selected.maps["inclusion"][4:].mean() < 0.2


def test_aic_order_is_that_of_regressions_on_the_residuals(bands, selected):
    matrix = np.c_[bands[1].runs[0].task, np.ones(240)]
    residuals = bands[0][0] - matrix @ np.linalg.lstsq(matrix, bands[0][0])[0]
    for voxel in range(0, 288, 7):
        lagged = np.array([residuals[8 - lag : 240 - lag, voxel] for lag in range(9)]).T
        fits = [
            lagged[:, 1:p] @ np.linalg.lstsq(lagged[:, 1:p], lagged[:, 0])[0] for p in range(1, 10)
        ]
        aic = 232 * np.log(np.sum((lagged[:, 0] - fits) ** 2, axis=1)) + 2 * np.arange(9)
        assert selected.maps["aicorder"][voxel] == aic.argmin()


def test_lpml_scores_the_same_scans_at_any_order_and_prefers_the_true_model(bands, selected):
    fixed = short(*bands[:3], GibbsSettings(ar_order=1, max_iterations=1000))
    assert fixed.sampling.lpml_first_scans == selected.sampling.lpml_first_scans == [12]
    gain = selected.maps["lpml"] - fixed.maps["lpml"]
    assert gain[bands[3] == 4].mean() > 4
    assert abs(gain[bands[3] < 4].mean()) < 1


@pytest.mark.slow
def test_lpml_is_the_sum_of_leave_one_out_densities():
    from scipy.stats import t

    indices = ragged_indices((4, 3, 1))
    (series,), design = random_problem(indices, lengths=(60,))
    settings = GibbsSettings(prior="uninformative", ar_order=0, max_iterations=4000, chains=4)
    fit = estimate_mcmc(fit_input([series], design, indices), settings)
    matrix, exact = np.c_[design.runs[0].task, design.runs[0].nuisance], 0
    for scan in range(12, 60):
        x, y = np.delete(matrix, scan, 0), np.delete(series, scan, 0)
        fitted, squares, *_ = np.linalg.lstsq(x, y)
        freedom = len(x) - x.shape[1] + 0.2
        spread = (
            (squares + 0.2) / freedom * (1 + matrix[scan] @ np.linalg.solve(x.T @ x, matrix[scan]))
        )
        exact += t.logpdf(series[scan], freedom, matrix[scan] @ fitted, np.sqrt(spread))
    assert fit.maps["lpml"] == pytest.approx(exact, abs=0.5)
    assert fit.sampling.lpml == pytest.approx(exact.sum(), abs=2)


@pytest.mark.slow
def test_lags_that_are_never_chosen_do_not_raise_the_lpml():
    rng, indices = np.random.default_rng(0), ragged_indices((20, 20, 1), keep=1)
    drift = np.cos(np.pi * np.outer(np.arange(120) + 0.5, np.arange(12)) / 120)
    design = Design(("a",), (RunDesign(rng.normal(size=(120, 1)), drift, tuple("bcdefghijklm")),))
    problem = [rng.normal(size=(120, len(indices)))], design, indices
    white = short(*problem, GibbsSettings(ar_order=0))
    idle = short(*problem, SvaroSettings(ar_order=12, ising_sparsity=(-300.0,)))
    assert not idle.maps["inclusion"].any()
    assert -0.2 < np.mean(idle.maps["lpml"] - white.maps["lpml"]) < 0.05


def test_lpml_starts_alike_after_dummy_scans_or_says_that_it_does_not():
    indices = ragged_indices((3, 3, 1))
    series, design = random_problem(indices, lengths=(100,))
    run = design.runs[0]
    nuisance = np.c_[run.nuisance, np.eye(100, 2)]
    design = replace(design, runs=(RunDesign(run.task, nuisance, (*run.nuisance_names, *"xy")),))

    def start(**options):
        fit = short(series, design, indices, GibbsSettings(max_iterations=4, **options))
        return fit.sampling.lpml_first_scans, "LPML starts late" in " ".join(fit.warnings)

    assert start(ar_order=1) == start(ar_order=12) == ([14], False)
    assert start(ar_order=14) == ([16], True)
    assert start(ar_order=1, conditioned_scans=14) == ([16], False)


def test_chains_that_disagree_on_the_lags_have_not_converged(bands):
    settings = SvaroSettings(
        ar_order=8, max_iterations=400, ising_sparsity=(0.2,), ising_smoothness=(3.0,)
    )
    with pytest.warns(ConvergenceWarning, match="where a lag is present"):
        estimate_mcmc(fit_input(*bands[:3]), settings)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_diagnostics_of_a_known_process(correlation):
    rng = np.random.default_rng(0)
    draws = lfilter([1], [1, -correlation], rng.normal(size=(2, 2000, 300)), axis=1)
    draws[1, :, 0] += 3
    chains = [BatchSums(np.zeros(300), 2000) for _ in draws]
    for sums, chain in zip(chains, draws, strict=True):
        for number, draw in enumerate(chain):
            sums.add(number, draw)
    rhat, ess = diagnose(chains)
    halves = draws.reshape(4, 1000, 300)
    within, between = halves.var(axis=1, ddof=1).mean(axis=0), halves.mean(axis=1).var(0, ddof=1)
    assert rhat == pytest.approx(np.sqrt(0.999 + between / within))
    assert np.median(ess) == pytest.approx(4000 * (1 - correlation) / (1 + correlation), rel=0.1)
    assert ess[0] < 100


@pytest.mark.parametrize("sweeps", [1, 30])
def test_short_chains_warn(bands, sweeps):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit = estimate_mcmc(fit_input(*bands[:3]), GibbsSettings(max_iterations=sweeps))
    assert not fit.convergence.converged
    assert (fit.covariance > 0).all()


class Killed(Exception):
    pass


@pytest.mark.parametrize("kind", [GibbsSettings, SvaroSettings])
@pytest.mark.parametrize("last_sweep", [7, 43])
def test_a_killed_run_resumes_to_the_same_result(kind, last_sweep):
    indices = ragged_indices((9, 8, 9))
    problem = (*random_problem(indices), indices, kind(ar_order=2, max_iterations=60, chains=3))
    messages = []

    class Doomed(CheckpointFile):
        def is_due(self):
            return True

        def save(self, state):
            if state["done"] == last_sweep:
                super().save(state)
                raise Killed

    with pytest.raises(Killed):
        short(*problem, checkpoints=Doomed(Path(), "job", 0, print))
    with use_threads(2):
        checkpoints = CheckpointFile(Path(), "job", 99, print)
        resumed = short(*problem, checkpoints=checkpoints, progress=messages.append)
    assert f"resuming from the checkpoint after sweep {last_sweep}" in messages
    assert "left" in messages[-1]
    checkpoints.path.write_bytes(checkpoints.path.read_bytes()[:5000])
    whole = short(*problem, checkpoints=checkpoints)
    assert resumed.sampling == whole.sampling
    for name in ("mean", "covariance", "noise_precision", "ar_coefficients"):
        assert np.array_equal(getattr(resumed, name), getattr(whole, name))
    for name, values in whole.maps.items():
        assert np.array_equal(resumed.maps[name], values)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_sweeps(bands, monkeypatch):
    held, pooled = [], ChainSums.pooled

    def measuring(chain_sums):
        # Arrays alone: the interpreter enlarges tables of its own whenever it likes.
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        held.append(sum(t.size for t in tracemalloc.take_snapshot().filter_traces([arrays]).traces))
        return pooled(chain_sums)

    short(*bands[:3], SvaroSettings(max_iterations=20, chains=1))
    monkeypatch.setattr(ChainSums, "pooled", measuring)
    for sweeps in (100, 1000):
        tracemalloc.start()
        try:
            short(*bands[:3], SvaroSettings(max_iterations=sweeps, chains=1))
        finally:
            tracemalloc.stop()
    assert 0 < held[1] < 1.05 * held[0]


def test_ising_bounds():
    brain = space_of(ragged_indices((38, 38, 39), keep=1)).graph()
    defaults = SvaroSettings(ar_order=12)
    for graph in (brain, space_of(ragged_indices((9, 9, 1))).graph()):
        assert not ising_warnings(defaults, graph, 40)
    # For such a brain the paper has beta_0 + 2.83 beta_1 >= -9.26 and beta_0 + 3 beta_1 < 0.
    for sparsity, expected in ((-12.2, "lower"), (-12.0, ""), (-3.1, ""), (-2.9, "upper")):
        settings = replace(defaults, ising_sparsity=(sparsity,), ising_smoothness=(1.0,))
        found = " ".join(ising_warnings(settings, brain, 352))
        assert f"{expected} bound" in found if expected else not found
    with pytest.raises(InputError, match="each of the 12 lags"):
        replace(defaults, ising_sparsity=(1.0, 2.0))
