"""How common each component is: the maximum of a concave penalised likelihood."""

import numpy as np

from ...compute import kernel
from ...machine import BLOCK, count_blocks, over_voxels
from ...records import Array, Convergence

_EM_STEPS = 10
_TO_BOUNDARY = 0.95


def fit_weights(
    likelihoods: Array, pseudo_count: float, tolerance: float, max_iterations: int
) -> tuple[Array, Convergence]:
    """Maximise sum_n log(w' L_n) + pseudo_count sum_m log w_m over weights w that sum to 1.

    The penalty is a log barrier, so primal-dual Newton steps need about ten iterations where
    EM needs thousands. They end when no log weight moves by more than `tolerance`.
    """
    likelihoods = np.ascontiguousarray(likelihoods)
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
            shares = np.empty((size, min(BLOCK, stop - first)), np.float32)
            _share_out(likelihoods, weights, first, shares, counts[first // BLOCK])
            products[first // BLOCK] = shares @ shares.T

    over_voxels(add, n_voxels)
    return counts.sum(axis=0), products.sum(axis=0, dtype=float)


@kernel
def _share_out(
    likelihoods: Array, weights: Array, first: int, shares: Array, counts: Array
) -> None:
    """The posterior probabilities at the voxels from `first`, and their sums in full precision."""
    totals = np.zeros(shares.shape[1])
    for m in range(len(weights)):
        row = likelihoods[m, first:]
        for n in range(len(totals)):
            totals[n] += weights[m] * row[n]
    for n in range(len(totals)):
        totals[n] = 1 / totals[n]
    for m in range(len(weights)):
        row, weight, count = likelihoods[m, first:], weights[m], 0.0
        for n in range(len(totals)):
            share = weight * row[n] * totals[n]
            count += share
            # The curvature needs few digits; the offset keeps its products from being denormal.
            shares[m, n] = share + 1e-15
        counts[m] = count
