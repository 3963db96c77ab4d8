"""The statistics of combined regressors, found without the series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import idct

from nipype_spatialvb.noise import combined_statistics, run_statistics


@pytest.mark.parametrize(("n_scans", "order"), [(60, 0), (60, 2), (260, 3)])
def test_they_are_the_sums_over_the_scans(n_scans, order):
    rng = np.random.default_rng(0)
    cosines = idct(np.eye(n_scans, 9), norm="ortho", axis=0)
    nuisance = np.linalg.qr(np.c_[cosines[:, :5], rng.normal(size=n_scans)])[0]
    # A condition that the run lacks, and one that the drift explains.
    task = np.c_[rng.normal(size=(n_scans, 2)), np.zeros(n_scans), cosines[:, 2]]
    series, weights = rng.normal(100, 1, (n_scans, 5)), rng.normal(size=(4, 2))
    run = run_statistics(series, task, nuisance, order)
    run = combined_statistics(run, task, nuisance, weights)

    found = run.design.from_edges @ run.data.edges
    found[run.design.kept_rows] = run.data.cross
    y, x = (columns - nuisance @ (nuisance.T @ columns) for columns in (series, task @ weights))
    u = np.c_[nuisance, x]
    lagged = [u[k:].T @ y[:-k] + u[:-k].T @ y[k:] for k in range(1, order + 1)]
    assert_allclose(found, np.vstack([u.T @ y, *lagged]), atol=1e-9)
    assert_allclose(run.task_gram, x.T @ x)
    assert (len(run.data.cross) < len(found)) == (n_scans > 250)
