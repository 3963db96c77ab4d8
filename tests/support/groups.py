"""Small samples of subjects."""

import numpy as np

from nipype_spatialvb import analysis
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import GroupDesign, GroupMaps, GroupOptions


def group_maps(effects, shape, variances=None):
    labels = tuple(f"sub-{number}" for number in range(len(effects)))
    space = Volume.centred(np.ones(shape, bool), 3.0)
    return GroupMaps(space, effects.astype(np.float32), variances, labels)


def one_sample(n):
    return GroupDesign(("mean",), np.ones((n, 1)))


def two_groups(*sizes):
    groups = np.repeat([0, 1], sizes)
    return GroupDesign(("a", "b"), np.eye(2)[groups], tuple("ab"[own] for own in groups))


def analysed(maps, design, contrast="mean=mean", regions=None, **options):
    options = GroupOptions(contrasts=[contrast], **options)
    return analysis.group(maps, design, options, regions).contrasts[0]
