import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import block_diag

from nipype_spatialvb.estimators._priors import build_prior
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.packed import pack, unpack
from nipype_spatialvb.spatial import GraphPriors, PosteriorSampler, PosteriorSystem, _sampler
from nipype_spatialvb.spatial._batch_solver import BatchSystem
from nipype_spatialvb.spatial._preconditioner import BatchOperator
from tests.support.problems import ragged_indices, space_of


def posterior(name, shape, precision):
    """With collinear images, whose data precisions differ between voxels in size and in shape."""
    rng, size = np.random.default_rng(0), len(precision)
    graph = space_of(ragged_indices(shape)).graph()
    prior = build_prior(name, GraphPriors(graph), rng.normal(size=(size, graph.n_voxels)))
    tasks = rng.normal(size=(9, size)) + 0.3 * rng.normal(size=(graph.n_voxels, 9, size))
    tasks[..., -1] = tasks[..., 0] + 0.01 * tasks[..., -1]
    blocks = tasks.swapaxes(1, 2) @ tasks * rng.lognormal(size=(graph.n_voxels, 1, 1))
    system = PosteriorSystem(pack(blocks.T).copy(), prior.operator, np.array(precision, float))
    return prior, system, PosteriorSampler(prior.operator, prior.root(), seed=0)


def dense_precision(prior, system):
    matrix = sparse.linalg.matrix_power(prior.operator.factor, prior.operator.power).toarray()
    return block_diag(*unpack(system.data_precision).T) + np.kron(matrix, np.diag(system.precision))


@pytest.mark.parametrize("precision", [(0.01,), (1, 30, 1000)])
@pytest.mark.parametrize("name", ["laplacian", "loreta", "ugl", "gmrf", "wgl"])
def test_means_covariances_and_determinant_match_dense_algebra(name, precision):
    prior, system, sampler = posterior(name, (6, 5, 4), precision)
    dense, shape = dense_precision(prior, system), (prior.operator.n_voxels, len(precision))
    inverse, target = np.linalg.inv(dense), np.random.default_rng(1).normal(size=shape)
    mean = np.zeros(shape[::-1])
    for _ in range(4):
        mean += sampler.solve_and_sample(system, system.residual(target.T, mean, None)[0], 4, 0.01)[
            0
        ]
    sd = np.sqrt(np.diag(inverse))
    assert np.abs((mean.T.ravel() - inverse @ target.ravel()) / sd).max() < 1e-4

    exact, sd = np.einsum("njnk->njk", inverse.reshape(shape * 2)), sd.reshape(shape)
    errors = (unpack(sampler.covariance(system, 200)).T - exact) / (sd[:, None] * sd[..., None])
    assert np.abs(errors).max() < 4 * (2 / 200) ** 0.5

    batch = BatchSystem(system.data_precision, BatchOperator(prior.operator), system.precision)
    estimates = [solver.log_determinant(32, np.random.default_rng(0)) for solver in (system, batch)]
    estimates.append(sampler.log_determinant(system, 32))
    for value, error in estimates:
        assert abs(value - np.linalg.slogdet(dense)[1]) < 4 * error + 0.02 < 25
    assert estimates[2][1] < 1.5 * estimates[0][1]


@pytest.mark.parametrize(("name", "precision"), [("laplacian", (3, 1e4)), ("ugl", (30, 1e5))])
def test_stopping_early_does_not_lose_the_smoothest_errors(name, precision, monkeypatch):
    _, system, sampler = posterior(name, (60, 60, 1), precision)
    usual = sampler.covariance(system, 8)
    monkeypatch.setattr(_sampler, "_COLD_REDUCTION", 1e-5)
    assert_allclose(usual[::2].mean(axis=1), sampler.covariance(system, 8)[::2].mean(axis=1), 0.01)


def test_threads_change_nothing():
    results = []
    for count in (1, 3):
        _, system, sampler = posterior("laplacian", (20, 20, 15), (1, 30, 100))
        with use_threads(count):
            results.append((sampler.covariance(system, 8), sampler.log_determinant(system, 8)))
    assert_array_equal(results[0][0], results[1][0])
    assert results[0][1] == results[1][1]
