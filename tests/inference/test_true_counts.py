"""The lower bound on each cluster's true voxels, against its definition."""

import numpy as np
import pytest
from scipy import ndimage

from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.inference import finding_peaks, ppm_of_row
from nipype_spatialvb.inference._true_counts import true_at_least
from nipype_spatialvb.records import Findings


def by_definition(scores, limits):
    return max([0, *(np.count_nonzero(scores > limit) - k for k, limit in enumerate(limits))])


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_is_the_best_over_all_limits(seed):
    """Whole numbers make scores tie with limits, and limits with each other."""
    rng = np.random.default_rng(seed)
    scores, labels = rng.integers(0, 9, 40).astype(float), rng.permutation(np.arange(40) % 6)
    limits = np.sort(rng.choice([*range(9), np.inf], seed % 10))[::-1]
    expected = [by_definition(scores[labels == k], limits) for k in range(6)]
    assert true_at_least(scores, labels, limits).tolist() == expected


@pytest.mark.parametrize("threshold", [0, None], ids=["one row", "multivariate"])
def test_each_peak_has_the_bound_of_its_cluster(threshold):
    space = Volume.centred(np.ones((60, 1, 1), bool), 3.0)
    effect = np.sin(np.arange(60) / 2.5) * np.linspace(1.5, 5, 60)
    score, limits = effect**2, np.array([np.inf, 12, 12, 6, 5])
    findings = Findings(effect[None], np.ones((1, 60)), score, score > 2, 0.01, limits)
    peaks = finding_peaks(
        findings, ppm_of_row(findings.effect, np.ones((1, 60)), 0), space, threshold
    )
    labels = ndimage.label(findings.found)[0]
    for peak in peaks:
        voxel = np.abs(space.positions()[:, 0] - peak.x).argmin()
        assert peak.true_at_least == by_definition(score[labels == labels[voxel]], limits)
    assert min(peak.true_at_least for peak in peaks) == 0 < max(p.true_at_least for p in peaks)
