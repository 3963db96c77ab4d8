from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.inference import PPM, Contrast, find_peaks, posterior_probability
from nipype_spatialvb.packed import pack

MEAN = np.array([1.0, 0.2, -0.5])
COVARIANCE = np.array([[1.0, 0.6, 0.1], [0.6, 0.9, -0.2], [0.1, -0.2, 0.5]])
FIT = SimpleNamespace(mean=MEAN[:, None], covariance=pack(COVARIANCE)[:, None])
SAMPLES = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 400_000)


def test_one_row_against_samples():
    weights = np.array([[1.0, -1, 0]])
    ppm = posterior_probability(FIT, Contrast("x", weights, False), 0.3)
    values = SAMPLES @ weights[0]
    found = [ppm.effect.item(), ppm.variance.item(), ppm.probability.item()]
    assert_allclose(found, [values.mean(), values.var(), (values > 0.3).mean()], atol=0.004)


def test_several_rows_against_samples():
    weights = np.array([[1.0, -1, 0], [0, 1, 1]])
    ppm = posterior_probability(FIT, Contrast("x", weights, True))
    points = np.vstack([np.zeros(2), SAMPLES @ weights.T]) - weights @ MEAN
    distances = np.sum(points @ np.linalg.inv(np.cov(points.T)) * points, axis=1)
    assert_allclose(ppm.probability, (distances < distances[0]).mean(), atol=0.004)


def test_clusters_and_peaks_in_millimetres():
    affine = np.array([[-3.0, 0, 0, 30], [0, 2, 0, -10], [0, 0, 4, 0], [0, 0, 0, 1]])
    space, volume = Volume(np.ones((10, 6, 4), bool), affine), np.zeros((10, 6, 4))
    volume[:6, 1, 2] = [5, 3, 6, 3, 3, 4]
    volume[6, 2, 2] = 9  # touches the others by an edge only
    score = space.to_values(volume)
    ppm = PPM(score[None], np.ones((1, len(score))), 0.99 * (score > 0), score)
    found = [(p.cluster, p.n_voxels, p.x, p.y, p.z) for p in find_peaks(ppm, space, 0.95)]
    assert found == [(1, 1, 12, -6, 8), (2, 6, 24, -8, 8), (2, 6, 15, -8, 8)]
