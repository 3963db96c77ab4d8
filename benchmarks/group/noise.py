"""A group with no effect, to which one can be added for our findings and for a t test."""

from dataclasses import replace

import numpy as np
from nilearn.image import smooth_img

from nipype_spatialvb.inference.group import GroupEstimates, GroupSource
from nipype_spatialvb.records import Array, GroupDesign, GroupMaps


def one_sample(n: int) -> GroupDesign:
    """Make the design of the mean of `n` subjects."""
    return GroupDesign(("mean",), np.ones((n, 1)))


def source_of(maps: GroupMaps, design: GroupDesign) -> GroupSource:
    """Fit the group with learnt weights, and return what `Finder` needs of it."""
    return GroupSource(GroupEstimates(maps, design, learns_weights=True))


class GroupNoise:
    """A group's `Noise`, as ``yardstick.strict`` defines it. All subjects get the same effect."""

    def __init__(self, maps: GroupMaps) -> None:
        self._maps, self.space, self.freedom = maps, maps.space, len(maps.effects) - 1
        self.standard_error = np.median(maps.effects.std(axis=0, ddof=1)) / len(maps.effects) ** 0.5

    def source(self, effect: Array) -> GroupSource:
        maps = replace(self._maps, effects=(self._maps.effects + effect).astype(np.float32))
        return source_of(maps, one_sample(len(maps.effects)))

    def classical_t(self, effect: Array, fwhm: float | None) -> Array:
        """Return a one-sample t map after smoothing, as nilearn's second level does."""
        image = smooth_img(self.space.image(self._maps.effects + effect), fwhm)
        effects = self.space.to_values(image.get_fdata(dtype=np.float32))
        return effects.mean(axis=0) / effects.std(axis=0, ddof=1) * len(effects) ** 0.5
