import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from nipype_spatialvb.estimators._priors import build_prior
from nipype_spatialvb.simulation._images import ellipsoid_space
from nipype_spatialvb.spatial import GraphPriors
from nipype_spatialvb.spatial._log_determinant import log_determinant
from tests.support.problems import dense_prior, log_pseudo_determinant, ragged_indices, space_of


@given(
    st.sampled_from(["laplacian", "loreta", "gmrf", "ugl", "shrinkage"]),
    st.sampled_from([(7, 6, 1), (5, 4, 4)]),
    st.integers(0, 100),
)
def test_matrix_and_log_determinant_on_masks_in_pieces(name, shape, seed):
    indices = ragged_indices(shape, seed, keep=0.55)
    prior, dense = (
        build_prior(name, GraphPriors(space_of(indices).graph())),
        dense_prior(name, indices),
    )
    assert_allclose(prior.operator.apply(np.eye(len(indices))), dense, atol=1e-12)
    assert_allclose(prior.operator.diagonal, np.diag(dense), atol=1e-12)
    assert prior.log_determinant == pytest.approx(log_pseudo_determinant(dense), abs=1e-7)


@pytest.mark.parametrize("name", ["ugl", "laplacian"])
def test_log_determinant_of_a_brain_sized_box_against_its_known_eigenvalues(name):
    shape = (38, 44, 36)
    prior = build_prior(name, GraphPriors(space_of(ragged_indices(shape, keep=1)).graph()))
    angles = [np.arange(n) / n if name == "ugl" else np.arange(1, n + 1) / (n + 1) for n in shape]
    values = sum(np.meshgrid(*(2 - 2 * np.cos(np.pi * angle) for angle in angles)))
    exact = np.log(values[values > 0]).sum() * prior.operator.power
    (error,) = prior.error_terms.values()
    assert abs(prior.log_determinant - exact) < 3 * error < 100


@pytest.mark.parametrize("singular", [True, False])
@pytest.mark.parametrize("shape", [(22, 24, 20), (70, 70, 1)])
def test_stochastic_log_determinant_is_within_its_stated_error(shape, singular):
    graph = ellipsoid_space(shape).graph()
    fixed = graph.interior_degree * sparse.eye_array(graph.n_voxels, format="csr") - graph.adjacency
    matrix = graph.laplacian() if singular else fixed
    rng = np.random.default_rng(0)
    exact = log_determinant(matrix, singular=singular, rng=rng)
    estimates = [
        log_determinant(matrix, singular=singular, rng=rng, exact_limit=10) for _ in range(30)
    ]
    scores = [(item.value - exact.value) / item.standard_error for item in estimates]
    assert exact.standard_error == 0
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5
