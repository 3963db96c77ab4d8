"""Lower bounds on the number of true voxels in each cluster."""

import numpy as np

from ..records import Array


def true_at_least(scores: Array, labels: Array, false_limits: Array) -> Array:
    """Return a lower bound on the number of true voxels in each cluster, [clusters].

    The bound is the largest over k of (the cluster's voxels above ``false_limits[k]``) - k, or 0.

    `scores` and `labels` have one entry for each voxel, and labels count from 0. If at most k false
    voxels score above ``false_limits[k]`` for every k at once, then these bounds hold for all
    clusters at once, however they were chosen (Blanchard, Neuvial and Roquain, 2020).
    """
    order = np.lexsort((-scores, labels))
    scores, labels = scores[order], labels[order]
    rank_in_cluster = 1 + np.arange(len(labels)) - np.searchsorted(labels, labels)
    first_limit_passed = np.searchsorted(-false_limits, -scores, side="right")
    passes = first_limit_passed < len(false_limits)
    bounds = np.zeros(labels.max(initial=-1) + 1, int)
    np.maximum.at(bounds, labels[passes], (rank_in_cluster - first_limit_passed)[passes])
    return bounds
