"""Combinations of the regressors that can be treated one at a time.

Their estimates have uncorrelated noise, and their effects overlap as little as possible.
"""

import numpy as np

from ..._compute.packed import diagonal_entries, unpack
from ..._records.arrays import Array
from ..._records.design import Design
from ..._records.fit import Fit
from ...design._rank import cleaned_task, null_space
from .scales import STEPS, Scales

_MAX_ROTATIONS = 200
_MAX_VOXELS = 10_000


def orthonormal_basis(design: Design, first_scans: tuple[int, ...]) -> Array:
    """[K, rank]: combinations that are orthonormal over the scans, and close to the regressors."""
    task = cleaned_task(design, first_scans)
    lengths = np.linalg.norm(task, axis=0)
    lengths[lengths <= 1e-10 * lengths.max()] = np.inf
    rank = len(lengths) - len(null_space(design, first_scans))
    _, values, vectors = np.linalg.svd(task / lengths, full_matrices=False)
    basis = vectors[:rank].T / values[:rank]
    return np.asarray((basis @ vectors if rank == len(lengths) else basis) / lengths[:, None])


def find_channels(fit: Fit, scales: Scales) -> Array:
    """Rows that combine the effects of `fit`, which has a flat prior."""
    size = len(fit.mean)
    level = fit.covariance[diagonal_entries(size)].mean(axis=0)
    values, vectors = np.linalg.eigh(unpack(fit.covariance @ (1 / level)) / len(level))
    whitener = vectors / np.sqrt(values) @ vectors.T
    smoothed = scales.diffuse(whitener @ fit.mean / np.sqrt(level), STEPS[1])
    # Fourth powers are ruled by the strongest voxels.
    strongest = np.argsort(-np.square(smoothed).sum(axis=0), kind="stable")[:_MAX_VOXELS]
    return np.asarray(_quartimax(smoothed[:, strongest]) @ whitener)


def _quartimax(points: Array) -> Array:
    """The rotation, from the identity uphill, that puts the points nearest to the axes."""
    rotation = np.eye(len(points))
    for _ in range(_MAX_ROTATIONS if len(points) > 1 else 0):
        rotated = rotation @ points
        gradient = (rotated * rotated * rotated) @ points.T
        # The small pull leaves alone the directions that no point takes.
        left, _, right = np.linalg.svd(gradient + 1e-4 * np.linalg.norm(gradient) * rotation)
        rotation, before = left @ right, rotation
        if np.abs(rotation - before).max() < 1e-4:
            break
    return rotation
