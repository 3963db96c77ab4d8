"""How common each component is: the maximum of a concave penalised likelihood."""

import numpy as np

from ...compute import kernel
from ...machine import BLOCK, count_blocks, over_voxels
from ...records import Array, Convergence

_EM_STEPS = 10
_TO_BOUNDARY = 0.95
_RARE_BLOCKS, _COMMON_BLOCKS, _SAMPLED_STEPS = 3, 2, 20


def fit_weights(
    likelihoods: Array, pseudo_count: float, tolerance: float, max_iterations: int
) -> tuple[Array, Convergence]:
    """Maximise sum_n log(w' L_n) + pseudo_count sum_m log w_m over weights w that sum to 1.

    The penalty is a log barrier, so primal-dual Newton steps need about ten iterations where
    EM needs thousands. They end when no log weight moves by more than `tolerance`.
    """
    likelihoods, stand_for = _sampled_for_curvature(likelihoods)
    size, n_voxels = likelihoods.shape
    total = n_voxels + size * pseudo_count
    weights = np.full(size, 1 / size)
    for _ in range(_EM_STEPS):
        gradient = likelihoods @ (1 / (weights.astype(np.float32) @ likelihoods))
        weights = (weights * gradient + pseudo_count) / total
    slack = pseudo_count / weights
    changes: list[float] = []
    while len(changes) < max_iterations and (not changes or changes[-1] > tolerance):
        if len(changes) == _SAMPLED_STEPS:
            stand_for[:] = 1
        counts, curvature = _derivatives(likelihoods, weights, stand_for)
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


def quick_weights(likelihoods: Array, multiples: Array, pseudo_count: float) -> Array:
    """A few EM steps towards the same maximum, from a start at which nine voxels in ten are silent.

    `likelihoods` is [components, sampled voxels], and each of those stands for `multiples` voxels.
    """
    size = len(likelihoods)
    weights = np.full(size, 0.1 / (size - 1), np.float32)
    weights[0] = 0.9
    for _ in range(_EM_STEPS):
        weights *= likelihoods @ (multiples / (weights @ likelihoods))
        weights += pseudo_count
        weights /= weights.sum()
    return weights


def _sampled_for_curvature(likelihoods: Array) -> tuple[Array, Array]:
    """The voxels in another order, and how many blocks of them each block stands for.

    The curvature costs most, but only guides the steps and does not move the maximum. It takes
    the voxels that suit the first component least, which is silence, and a sample of the others.
    """
    n_voxels = likelihoods.shape[1]
    stand_for = np.ones(count_blocks(n_voxels))
    if len(stand_for) < 2 * (_RARE_BLOCKS + _COMMON_BLOCKS):
        return np.ascontiguousarray(likelihoods), stand_for
    order = np.argsort(likelihoods[0] / likelihoods.max(axis=0), kind="stable")
    rare, common = np.split(order, [_RARE_BLOCKS * BLOCK])
    chosen = np.linspace(0, len(common) - 1, _COMMON_BLOCKS * BLOCK).astype(int)
    stand_for[_RARE_BLOCKS:] = 0
    stand_for[_RARE_BLOCKS:][:_COMMON_BLOCKS] = len(common) / len(chosen)
    parts = rare, common[chosen], np.delete(common, chosen)
    return likelihoods.take(np.concatenate([np.sort(own) for own in parts]), axis=1), stand_for


def _feasible(step: Array) -> Array:
    return step * (_TO_BOUNDARY / max(-step.min(), _TO_BOUNDARY))


def _derivatives(likelihoods: Array, weights: Array, stand_for: Array) -> tuple[Array, Array]:
    """Sums over voxels of each component's posterior probability, and of their products."""
    size, n_voxels = likelihoods.shape
    counts = np.empty((count_blocks(n_voxels), size))
    products = np.zeros((np.count_nonzero(stand_for), size, size), np.float32)

    def add(start: int, stop: int) -> None:
        for first in range(start, stop, BLOCK):
            shares = np.empty((size, min(BLOCK, stop - first)), np.float32)
            _share_out(likelihoods, weights, first, shares, counts[first // BLOCK])
            if share := float(stand_for[first // BLOCK]):
                products[first // BLOCK] = share * (shares @ shares.T)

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
