"""The headline results of Penny et al. 2005 and 2007, by the code that repeats them in full."""

import numpy as np
import pytest

from benchmarks import penny2005, penny2007
from nipype_spatialvb.estimators.vb import VBSettings

# How much each figure varies between seeds: its range over 50 of them spans about 4.5 SDs.
SDS = {
    "Squared error below OLS, %": 1.3,
    "Resels": 13,
    "Squared error below shrinkage, %": 2.2,
    "Squared error below smoothing, %": 4.4,
    "Peak (true value 1), Laplacian": 0.06,
    "Log evidence over shrinkage": 18,
    "Resels, shrinkage": 14,
}


@pytest.mark.slow
def test_2005_the_laplacian_prior_gains_what_the_paper_reports():
    """The paper shows one draw, and we average three."""
    runs = [penny2005.prior_samples(seed)[0] | penny2005.blobs(seed)[0] for seed in range(3)]
    for label, sd in SDS.items():
        paper, ours = np.mean([run[label] for run in runs], axis=0)
        assert ours == pytest.approx(paper, abs=3 * sd * np.sqrt(1 + 1 / 3)), label


@pytest.mark.slow
def test_2007_the_prior_that_made_the_ar_map_wins():
    profiles = penny2007.ar_maps()[1].values()
    winners = [
        penny2007.best_ar_prior(profile, 0, VBSettings.ar_hyperprior) for profile in profiles
    ]
    assert winners == [0, 1, 2, 3]


@pytest.mark.slow
def test_2007_a_spatial_prior_finds_a_cluster_that_no_voxel_shows():
    tests, case = penny2007.uniform_effect("event-peak")
    spatial, shrunk = (penny2007.sensitivity(tests[k], case, 3, 30) for k in ("gmrf", "shrinkage"))
    assert spatial - 0.3 > shrunk > 0
    assert penny2007.sensitivity(tests["gmrf"], case, 1, 30) == 0
    assert penny2007.sensitivity(tests["gmrf"], case._replace(signal=case.null), 3, 30) == 0


@pytest.mark.slow
def test_2007_the_comparison_that_is_not_nested_is_the_more_sensitive():
    tests, case = penny2007.undershoot("series-peak")
    apart, nested = (penny2007.sensitivity(test, case, 3, 30) for test in tests.values())
    assert apart > 1.5 * nested > 0
    assert penny2007.sensitivity(tests["not nested"], case._replace(signal=case.null), 3, 10) == 0
