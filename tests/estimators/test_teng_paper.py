"""The headline of Teng et al.: where the AR order varies, svaro beats a sampler of AR(1) noise."""

import numpy as np
import pytest

from nipype_spatialvb.estimators.mcmc import GibbsSettings, SvaroSettings
from nipype_spatialvb.estimators.mcmc._estimate import estimate_mcmc
from nipype_spatialvb.records import Design, RunDesign
from nipype_spatialvb.simulation._noise import ar_noise
from tests.support.problems import dense_prior, fit_input, ragged_indices, space_of

N_SCANS, SECOND_LAG, PRECISION = 200, -0.8, 1.0


@pytest.mark.filterwarnings("ignore::nipype_spatialvb.ConvergenceWarning")
def test_svaro_is_nearly_as_good_as_knowing_the_noise_and_ar1_is_not():
    rng, indices = np.random.default_rng(0), ragged_indices((16, 16, 1), keep=1)
    prior, is_deep = PRECISION * dense_prior("laplacian", indices), indices[:, 0] < 8
    truth = np.linalg.solve(np.linalg.cholesky(prior).T, rng.normal(size=len(indices)))
    ar = np.array([0.3 * ~is_deep, SECOND_LAG * is_deep])
    task = 0.3 * rng.normal(size=(N_SCANS, 1))
    series = task * truth + ar_noise(space_of(indices), N_SCANS, ar, rng)
    data = fit_input([series], Design(("a",), (RunDesign(task, task[:, :0], ()),)), indices)
    svaro, fixed = (
        estimate_mcmc(data, kind(ar_order=order, chains=1, max_iterations=400))
        for kind, order in ((SvaroSettings, 4), (GibbsSettings, 1))
    )

    x, y = (scans[2:] - ar[0] * scans[1:-1] - ar[1] * scans[:-2] for scans in (task, series))
    ideal = np.linalg.solve(prior + np.diag(np.sum(x * x, axis=0)), np.sum(x * y, axis=0))
    least, ours, theirs = (
        np.mean((estimate - truth)[is_deep] ** 2)
        for estimate in (ideal, svaro.mean[0], fixed.mean[0])
    )
    # In theory, ignoring the second lag multiplies a voxel's own variance by 4.6.
    assert ours < 1.15 * least < theirs / 1.5
    # AR(1) is left with the whole variance, 1 / (1 - a^2), in every scored scan of those voxels.
    gain = -np.log(1 - SECOND_LAG**2) / 2 * (N_SCANS - 12) * is_deep.sum()
    assert svaro.sampling.lpml - fixed.sampling.lpml == pytest.approx(gain, rel=0.05)
