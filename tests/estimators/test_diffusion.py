from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from benchmarks.harrison import PRIORS, patch_scores
from nipype_spatialvb import InputError
from nipype_spatialvb.estimators.diffusion import DiffusionSettings
from nipype_spatialvb.estimators.diffusion._estimate import estimate_diffusion
from nipype_spatialvb.estimators.diffusion._weights import weighted_laplacian
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.packed import diagonal_entries
from nipype_spatialvb.records import Design
from tests.support.problems import fit_input, ragged_indices, random_problem, space_of


def fit(series, design, indices, kernel_voxels=(), **options):
    settings = DiffusionSettings(kernel_points=[indices[n] for n in kernel_voxels], **options)
    return estimate_diffusion(fit_input(series, design, indices), settings)


def dense_laplacian(indices, images=None):
    """Eqs. A.15 to A.17 of the paper, edge by edge."""
    number = {tuple(place): n for n, place in enumerate(indices)}
    weights = np.zeros((len(indices),) * 2)

    def slope(place, step):
        ends = [number.get(tuple(place + sign * step)) for sign in (1, -1)]
        after, before = (number[tuple(place)] if end is None else end for end in ends)
        return (images[:, after] - images[:, before]) / sum(end is not None for end in ends)

    for n, place in enumerate(indices):
        for step in np.eye(3, dtype=int):
            if (m := number.get(tuple(place + step))) is not None:
                distance = 1.0
                if images is not None:
                    rise = (slope(place, step) + slope(place + step, step)) / 2
                    distance += rise @ np.linalg.solve(np.cov(images, bias=True), rise)
                weights[n, m] = weights[m, n] = np.exp(-distance)
    return np.diag(weights.sum(axis=1)) - weights


class DenseModel:
    """One Gaussian over every scan of every voxel, in contrasts that remove the nuisance."""

    def __init__(self, series, design, filters):
        self.data, self.task, self.runs = [], [], []
        for number, (y, run, ar) in enumerate(zip(series, design.runs, filters, strict=True)):
            first_column = np.r_[1, -ar, np.zeros(len(y) - len(ar) - 1)]
            whiten = np.tril(linalg.toeplitz(first_column))[len(ar) :]
            contrasts = linalg.null_space((whiten @ run.nuisance).T).T @ whiten
            self.data += list(contrasts @ y)
            self.task += list(contrasts @ run.task)
            self.runs += [number] * len(contrasts)
        self.data, self.task = np.array(self.data), np.array(self.task)

    def least_squares(self, variances):
        weights = variances[self.runs, None] ** -0.5
        return np.linalg.lstsq(weights * self.task, weights * self.data)[0]

    def solve(self, variances, amplitudes, kernel):
        """Evidence, means [K, N] and packed covariances."""
        n, size = len(kernel), len(amplitudes)
        prior, matrix = np.kron(np.diag(amplitudes), kernel), np.kron(self.task, np.eye(n))
        marginal = matrix @ prior @ matrix.T + np.diag(np.repeat(variances[self.runs], n))
        root = stats.Covariance.from_cholesky(np.linalg.cholesky(marginal))
        evidence = stats.multivariate_normal.logpdf(self.data.ravel(), cov=root)
        gain = np.linalg.solve(marginal, matrix @ prior).T
        blocks = (prior - gain @ matrix @ prior).reshape(size, n, size, n).diagonal(0, 1, 3)
        return evidence, (gain @ self.data.ravel()).reshape(size, n), blocks[np.tril_indices(size)]


def dense_kernel(prior, model, indices, found):
    if prior == "shrinkage":
        return np.eye(len(indices))
    images = model.least_squares(found["noise_variance"]) if prior == "geodesic" else None
    return linalg.expm(-found["dispersion"] * dense_laplacian(indices, images))


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("shape", "ar_order"), [((6, 5, 1), 0), ((4, 3, 3), 0), ((4, 3, 3), 2)])
def test_evidence_mean_and_variance_are_those_of_dense_algebra(prior, shape, ar_order):
    indices = ragged_indices(shape)
    series, design = random_problem(indices, lengths=(24, 20))
    result = fit(series, design, indices, prior=prior, ar_order=ar_order)
    model, found = (
        DenseModel(series, design, result.ar_coefficients[..., 0]),
        result.hyperparameters,
    )
    kernel = dense_kernel(prior, model, indices, found)
    evidence, mean, covariance = model.solve(found["noise_variance"], found["amplitude"], kernel)
    assert_allclose(result.mean, mean, atol=1e-7)
    assert_allclose(result.covariance, covariance, atol=1e-8)
    if not ar_order:
        assert result.evidence.total == pytest.approx(evidence, abs=1e-6)


def test_evidence_compares_ar_orders():
    indices = ragged_indices((8, 8, 2))
    series, design = random_problem(indices, lengths=(200,))
    fits = [fit(series, design, indices, ar_order=p, conditioned_scans=2) for p in range(3)]
    assert_allclose(fits[2].ar_coefficients[0, :, 0], [0.3, 0.1], atol=0.02)
    gains = np.diff([each.evidence.total for each in fits]) / len(indices) / 198
    # Half the log of the variance that each partial autocorrelation leaves.
    assert_allclose(gains, -np.log1p(-np.square([1 / 3, 0.1])) / 2, rtol=0.25)
    assert "white" in fits[0].warnings[0]
    assert not fits[2].warnings


@pytest.mark.parametrize("prior", PRIORS)
def test_the_hyperparameters_maximise_the_dense_evidence(prior):
    indices = ragged_indices((5, 4, 1))
    series, design = random_problem(indices, lengths=(16,))
    result = fit(series, design, indices, prior=prior)
    model, found = DenseModel(series, design, [np.zeros(0)]), result.hyperparameters

    def loss(logs):
        values = np.exp(logs)
        kernel = dense_kernel(prior, model, indices, found | {"dispersion": values[-1]})
        return -model.solve(values[:1], values[1:-1], kernel)[0]

    best = optimize.minimize(loss, np.zeros(4), method="L-BFGS-B", bounds=[(-6, 6)] * 4)
    assert result.evidence.total == pytest.approx(-best.fun, abs=1e-3)


def test_the_eigenmode_form_is_the_dense_model_of_those_modes():
    indices = ragged_indices((7, 6, 1))
    series, design = random_problem(indices, lengths=(24,))
    result = fit(series, design, indices, prior="euclidean", eigenmodes=0.25)
    found = result.hyperparameters
    values, modes = (
        part[..., : round(len(indices) / 4)] for part in linalg.eigh(dense_laplacian(indices))
    )
    kernel = modes * np.exp(-found["dispersion"] * values) @ modes.T
    model = DenseModel(series, design, [np.zeros(0)])
    evidence, mean, covariance = model.solve(found["noise_variance"], found["amplitude"], kernel)
    assert result.evidence.total == pytest.approx(evidence, abs=1e-6)
    assert_allclose(result.mean, mean, atol=1e-8)
    assert_allclose(result.covariance, covariance, atol=1e-8)


@pytest.mark.parametrize("prior", ["euclidean", "geodesic"])
@pytest.mark.parametrize("shape", [(52, 44, 1), (14, 13, 12)])
def test_probes_agree_with_all_the_eigenmodes_on_a_larger_graph(prior, shape):
    indices = ragged_indices(shape, keep=0.95)
    series, design = random_problem(indices, lengths=(30,))
    probed, exact = (fit(series, design, indices, prior=prior, eigenmodes=n) for n in (None, 1))
    error = probed.evidence.standard_error
    assert 0 < error < 1
    assert probed.evidence.total == pytest.approx(exact.evidence.total, abs=4 * error + 0.05)
    ours, theirs = (np.sqrt(each.covariance[diagonal_entries(2)]) for each in (probed, exact))
    assert np.abs((probed.mean - exact.mean) / theirs).max() < 0.05
    assert_allclose(ours, theirs, rtol=0.04)


def test_the_local_kernel_is_a_column_of_the_matrix_exponential():
    indices = ragged_indices((6, 5, 2))
    series, design = random_problem(indices, lengths=(24,))
    result = fit(series, design, indices, kernel_voxels=[3, 20])
    model = DenseModel(series, design, [np.zeros(0)])
    kernel = dense_kernel("geodesic", model, indices, result.hyperparameters)
    assert_allclose(result.maps["kernel"], kernel[[3, 20]], atol=1e-9)


def test_geodesic_weights_do_not_depend_on_the_regressors_units():
    indices = ragged_indices((5, 5, 2))
    images = np.random.default_rng(0).normal(size=(2, len(indices)))
    scaled = weighted_laplacian(space_of(indices), images * [[1e-6], [1e3]])
    assert_allclose(scaled.toarray(), dense_laplacian(indices, images), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_on_a_sharp_patch_each_prior_beats_the_last(seed):
    evidences, errors = patch_scores(seed).T
    assert (np.diff(evidences) > 5).all()
    assert (np.diff(errors) < 0).all()


def test_slices_are_separate_models():
    indices = ragged_indices((6, 6, 2))
    series, design = random_problem(indices)
    series, design = series[:1], replace(design, runs=design.runs[:1])
    upper = indices[:, 2] == 1
    both, one = (
        fit(series, design, indices, slicewise=True),
        fit([series[0][:, upper]], design, indices[upper]),
    )
    assert_allclose(both.mean[:, upper], one.mean)
    assert both.evidence.contributions[upper].sum() == pytest.approx(one.evidence.total)


def test_threads_change_nothing():
    indices = ragged_indices((20, 18, 16))
    series, design = random_problem(indices, lengths=(20,))
    fits = []
    for count in (1, 2):
        with use_threads(count):
            fits.append(fit(series, design, indices))
    assert_allclose(fits[0].mean, fits[1].mean, atol=1e-9)
    assert_allclose(fits[0].covariance, fits[1].covariance, rtol=1e-5)


def test_an_empty_map_and_uneven_noise_are_called_out():
    indices = ragged_indices((10, 10, 1))
    _, design = random_problem(indices, lengths=(60,), n_task=1)
    run = design.runs[0]
    noise = np.random.default_rng(0).normal(size=(60, len(indices)))
    basis = np.linalg.qr(np.hstack([run.nuisance, run.task]))[0]
    noise -= 0.9 * basis @ (basis.T @ noise)
    noise[:, :8] *= 4
    warnings = " ".join(fit([noise], Design(("silent",), (run,)), indices).warnings)
    assert "amplitude of 'silent' at about zero" in warnings
    assert "one noise level" in warnings

    both = np.vstack([indices, np.add(indices, [0, 0, 1])])
    series = np.hstack([noise + 5 * run.task, noise])
    by_slice = fit([series], Design(("silent",), (run,)), both, slicewise=True)
    assert "at about zero in slices [1]" in " ".join(by_slice.warnings)


def test_eigenmodes_of_a_whole_brain_are_refused():
    indices = ragged_indices((30, 30, 12))
    with pytest.raises(InputError, match="--slicewise"):
        fit([], None, indices, eigenmodes=0.1)
