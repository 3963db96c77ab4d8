"""The contestants at the group level."""

from typing import NamedTuple

import numpy as np
from nilearn.image import smooth_img
from scipy import ndimage, stats

from nipype_spatialvb.inference import Contrast
from nipype_spatialvb.inference.group import GroupEstimates, GroupFinder
from nipype_spatialvb.records import Array, FindingOptions, Findings, GroupDesign, GroupMaps

from ..yardstick.findings import CONTROLS, RATE
from ..yardstick.methods import KERNELS as SMOOTHING_KERNELS

KERNELS = (None, *SMOOTHING_KERNELS)
_TFCE_STEP, _TFCE_FLIPS = 0.25, 99


def one_sample(n: int) -> GroupDesign:
    return GroupDesign(("mean",), np.ones((n, 1)))


def finders(maps: GroupMaps, design: GroupDesign) -> dict[str, GroupFinder]:
    estimates = GroupEstimates(maps, design, learns_weights=True)
    return {own: GroupFinder(estimates, FindingOptions(control=own)) for own in CONTROLS}


def findings_of_mean(maps: GroupMaps) -> dict[str, Findings]:
    own, mean = finders(maps, one_sample(len(maps.effects))), Contrast("mean", np.eye(1), False)
    return {control: finder.find(mean) for control, finder in own.items()}


def _t_values(effects: Array) -> Array:
    return effects.mean(axis=0) / effects.std(axis=0, ddof=1) * len(effects) ** 0.5


class Smoothed(NamedTuple):
    """nilearn's second level: a Gaussian kernel, and a one-sample t test at each voxel."""

    effects: Array

    @classmethod
    def of(cls, maps: GroupMaps, fwhm: float | None) -> "Smoothed":
        image = smooth_img(maps.space.image(maps.effects), fwhm)
        return cls(maps.space.to_values(image.get_fdata(dtype=np.float32)))

    @property
    def t(self) -> Array:
        return _t_values(self.effects)

    def benjamini_hochberg(self) -> Array:
        p = 2 * stats.t.sf(np.abs(self.t), len(self.effects) - 1)
        return stats.false_discovery_control(p) <= RATE

    def tfce(self, maps: GroupMaps) -> Array:
        """Threshold-free cluster enhancement (Smith and Nichols 2009) at a family-wise RATE."""
        rng, shape = np.random.default_rng(0), (len(self.effects), 1)
        flips = (rng.choice([-1, 1], shape).astype(np.float32) for _ in range(_TFCE_FLIPS))
        volumes = (maps.space.to_volume(_t_values(signs * self.effects)) for signs in flips)
        highest = np.sort([_enhanced(volume).max() for volume in volumes])
        own = maps.space.to_values(_enhanced(maps.space.to_volume(self.t)))
        return own > highest[-round(RATE * (_TFCE_FLIPS + 1))]


def _enhanced(t: Array) -> Array:
    """With the usual powers, 1/2 and 2. nilearn's own takes too long for so many analyses."""
    total = np.zeros(t.size)
    for signed in (t, -t):
        for height in np.arange(_TFCE_STEP, signed.max(), _TFCE_STEP):
            above = signed > height
            voxels = np.flatnonzero(above)
            labels = ndimage.label(above)[0].ravel()[voxels]
            total[voxels] += np.sqrt(np.bincount(labels))[labels] * height**2
    return total.reshape(t.shape)
