"""How common each component is: the maximum of a concave penalised likelihood."""

import numpy as np

from ..._compute.threads import BLOCK, count_blocks, over_voxels
from ..._records.arrays import Array
from ..._records.fit import Convergence

_EM_STEPS = 10
_TO_BOUNDARY = 0.95


def fit_weights(
    likelihoods: Array, pseudo_count: float, tolerance: float, max_iterations: int
) -> tuple[Array, Convergence]:
    """Maximise sum_n log(w' L_n) + pseudo_count sum_m log w_m over weights w that sum to 1.

    The penalty is a log barrier, so primal-dual Newton steps need about ten iterations where
    EM needs thousands. They end when no log weight moves by more than `tolerance`.
    """
    size, n_voxels = likelihoods.shape
    total = n_voxels + size * pseudo_count
    weights = np.full(size, 1 / size)
    for _ in range(_EM_STEPS):
        gradient = likelihoods @ (1 / (weights.astype(np.float32) @ likelihoods))
        weights = (weights * gradient + pseudo_count) / total
    slack = pseudo_count / weights
    changes: list[float] = []
    while len(changes) < max_iterations and (not changes or changes[-1] > tolerance):
        counts, curvature = _derivatives(likelihoods, weights)
        # Both steps are relative: weights * (1 + step).
        products = weights * slack
        step = np.linalg.solve(
            curvature + np.diag(products), counts + pseudo_count - total * weights
        )
        slack_step = pseudo_count / products - 1 - step
        changes.append(float(np.abs(step).max()))
        weights = weights * (1 + _feasible(step))
        slack = slack * (1 + _feasible(slack_step))
    return weights / weights.sum(), Convergence(changes[-1] <= tolerance, tuple(changes))


def _feasible(step: Array) -> Array:
    return step * (_TO_BOUNDARY / max(-step.min(), _TO_BOUNDARY))


def _derivatives(likelihoods: Array, weights: Array) -> tuple[Array, Array]:
    """Sums over voxels of each component's posterior probability, and of their products."""
    size, n_voxels = likelihoods.shape
    counts = np.empty((count_blocks(n_voxels), size))
    products = np.empty((len(counts), size, size), np.float32)

    def add(start: int, stop: int) -> None:
        for first in range(start, stop, BLOCK):
            shares = likelihoods[:, first : first + BLOCK] * weights[:, None]
            shares /= shares.sum(axis=0)
            counts[first // BLOCK] = shares.sum(axis=1)
            # The curvature needs few digits; the offset keeps its products from being denormal.
            rough = np.add(shares, 1e-15, dtype=np.float32)
            products[first // BLOCK] = rough @ rough.T

    over_voxels(add, n_voxels)
    return counts.sum(axis=0), products.sum(axis=0, dtype=float)
