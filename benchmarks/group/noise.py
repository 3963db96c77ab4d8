"""A group with no effect, and the contestants on it."""

from dataclasses import replace

import numpy as np
from nilearn.image import smooth_img

from nipype_spatialvb.inference.group import GroupEstimates, GroupSource
from nipype_spatialvb.records import Array, GroupDesign, GroupMaps


def one_sample(n: int) -> GroupDesign:
    return GroupDesign(("mean",), np.ones((n, 1)))


def source_of(maps: GroupMaps, design: GroupDesign) -> GroupSource:
    return GroupSource(GroupEstimates(maps, design, learns_weights=True))


class GroupNoise:
    """A `Noise` of the yardstick. Every subject gets the same effect."""

    def __init__(self, maps: GroupMaps) -> None:
        self._maps, self.space, self.freedom = maps, maps.space, len(maps.effects) - 1
        self.standard_error = np.median(maps.effects.std(axis=0, ddof=1)) / len(maps.effects) ** 0.5

    def source(self, effect: Array) -> GroupSource:
        maps = replace(self._maps, effects=(self._maps.effects + effect).astype(np.float32))
        return source_of(maps, one_sample(len(maps.effects)))

    def classical_t(self, effect: Array, fwhm: float | None) -> Array:
        """nilearn's second level: a Gaussian kernel, and a one-sample t test at each voxel."""
        image = smooth_img(self.space.image(self._maps.effects + effect), fwhm)
        effects = self.space.to_values(image.get_fdata(dtype=np.float32))
        return effects.mean(axis=0) / effects.std(axis=0, ddof=1) * len(effects) ** 0.5
