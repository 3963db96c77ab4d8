"""Small samples of subjects."""

import numpy as np

from nipype_spatialvb import analysis
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import GroupDesign, GroupMaps, GroupOptions


def group_maps(effects, shape, variances=None):
    """Wrap `effects`, [subjects, voxels], as maps that fill a grid of 3 mm voxels."""
    labels = tuple(f"sub-{number}" for number in range(len(effects)))
    space = Volume.centred(np.ones(shape, bool), 3.0)
    return GroupMaps(space, effects.astype(np.float32), variances, labels)


def one_sample(n):
    """Make the design of the mean of `n` subjects."""
    return GroupDesign(("mean",), np.ones((n, 1)))


def two_groups(*sizes):
    """Make the design of the groups ``a`` and ``b``, of these sizes."""
    groups = np.repeat([0, 1], sizes)
    return GroupDesign(("a", "b"), np.eye(2)[groups], tuple("ab"[group] for group in groups))


def analysed(maps, design, contrast="mean=mean", regions=None, **options):
    """Run the group analysis of one contrast, and return that contrast's result."""
    options = GroupOptions(contrasts=[contrast], **options)
    return analysis.group(maps, design, options, regions).contrasts[0]
