"""Small random problems, and the priors' matrices built the slow way."""

from string import ascii_lowercase

import numpy as np
from scipy.signal import lfilter

from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import Design, RunDesign


def ragged_indices(shape, seed=0, keep=0.85):
    """List a random share `keep` of a grid's voxels, [voxels, 3], with x fastest."""
    return np.argwhere(np.random.default_rng(seed).random(shape[::-1]) < keep)[:, ::-1]


def space_of(indices, voxel_size=(1, 1, 1)):
    """Make the smallest grid that holds these voxels, which must be listed with x fastest."""
    mask = np.zeros(indices.max(axis=0) + 1, bool)
    mask[tuple(indices.T)] = True
    space = Volume(mask, np.diag([*voxel_size, 1.0]))
    assert np.array_equal(space.indices(), indices)
    return space


def fit_input(series, design, indices, voxel_size=(1, 1, 1), **more):
    return FitInput(series, design, space_of(indices, voxel_size), **more)


def random_problem(indices, lengths=(50, 41), n_task=2, n_confounds=2, seed=0):
    """Simulate a run of each length with AR(2) noise, and return the series and the design.

    The second run lacks the first regressor.
    """
    rng = np.random.default_rng(seed)
    effects = 1 + np.sin(rng.normal(0, 0.5, (n_task, 3)) @ indices.T)
    series, runs = [], []
    for number, length in enumerate(lengths):
        task = rng.normal(size=(length, n_task))
        task[:, 0] *= number != 1
        confounds = rng.normal(size=(length, n_confounds)).cumsum(axis=0)
        nuisance = np.column_stack([np.ones(length), confounds])
        noise = lfilter([1], [1, -0.3, -0.1], rng.normal(size=(length, len(indices))), axis=0)
        baseline = 100 + nuisance @ rng.normal(size=(nuisance.shape[1], len(indices)))
        series.append(task @ effects + baseline + (1 + number) * noise)
        names = ("constant", *(f"confound_{i}" for i in range(n_confounds)))
        runs.append(RunDesign(task, nuisance, names))
    return series, Design(tuple(ascii_lowercase[:n_task]), tuple(runs))


def dense_prior(name, indices):
    """Build the matrix D of the prior of this name, [voxels, voxels]."""
    adjacent = (np.abs(indices[:, None] - indices).sum(axis=-1) == 1).astype(float)
    degrees = adjacent.sum(axis=1)
    free = np.diag(degrees) - adjacent
    fixed = 2 * np.count_nonzero(np.ptp(indices, axis=0)) * np.eye(len(indices)) - adjacent
    scale = 1 / np.sqrt(np.maximum(degrees, 1))
    return {
        "laplacian": fixed @ fixed,
        "loreta": free @ free,
        "ugl": free,
        "gmrf": free * np.outer(scale, scale),
        "shrinkage": np.eye(len(indices)),
    }[name]


def log_pseudo_determinant(matrix):
    """Sum the logs of a symmetric matrix's positive eigenvalues."""
    values = np.linalg.eigvalsh(matrix)
    return np.log(values[values > 1e-9]).sum()
