"""The weights of the prior's components, which maximise a concave penalised likelihood.

There are M components. A *block* is `BLOCK` consecutive voxels, and the *curvature* is the
objective's negative Hessian in relative changes of the weights.
"""

import numpy as np

from ...compute import kernel
from ...machine import BLOCK, count_blocks, over_voxels
from ...records import Array, Convergence

_EM_STEPS = 10
_MAX_DECREASE = 0.95
"""A step takes away at most this share of a weight or of its dual variable, the slack."""
_RARE_BLOCKS, _COMMON_BLOCKS, _SAMPLED_STEPS = 3, 2, 20
"""The blocks of voxels that are sampled for the curvature, and the steps that use that sample."""


def fit_weights(
    likelihoods: Array, pseudo_count: float, tolerance: float, max_iterations: int
) -> tuple[Array, Convergence]:
    """Fit the mixture's weights, [M], to `likelihoods` L, [M, N], and say how the fit converged.

    They sum to 1, and maximise sum_n log(w' L_n) + `pseudo_count` sum_m log w_m. The penalty is a
    log barrier, so primal-dual Newton steps need about ten iterations where EM needs thousands.
    They end when no log weight moves by more than `tolerance`, or after `max_iterations`.
    """
    likelihoods, block_weights = _sampled_for_curvature(likelihoods)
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
            block_weights[:] = 1
        counts, curvature = _derivatives(likelihoods, weights, block_weights)
        # Both steps are relative: weights * (1 + step).
        products = weights * slack
        step = np.linalg.solve(
            curvature + np.diag(products), counts + pseudo_count - total * weights
        )
        slack_step = pseudo_count / products - 1 - step
        changes.append(float(np.abs(step).max()))
        weights = weights * (1 + _feasible_step(step))
        slack = slack * (1 + _feasible_step(slack_step))
    return weights / weights.sum(), Convergence(changes[-1] <= tolerance, tuple(changes))


def quick_weights(likelihoods: Array, multiples: Array, pseudo_count: float) -> Array:
    """Approximate the weights of `fit_weights`, [M], by a few EM steps.

    They start with 0.9 on the first component, that of no effect. `likelihoods` is
    [M, sampled voxels], and `multiples` says how many voxels each of those stands for.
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
    """Choose the voxels from which the curvature is computed, and move them to the front.

    It returns the reordered `likelihoods`, [M, N], and each block's weight in the curvature,
    [blocks]. The curvature costs most, but only guides the steps and does not move the maximum. The
    chosen voxels are those that least suit the first component, that of no effect, and a sample of
    the others. The remaining blocks have the weight 0. If N is small, all are chosen.
    """
    n_voxels = likelihoods.shape[1]
    block_weights = np.ones(count_blocks(n_voxels))
    if len(block_weights) < 2 * (_RARE_BLOCKS + _COMMON_BLOCKS):
        return np.ascontiguousarray(likelihoods), block_weights
    order = np.argsort(likelihoods[0] / likelihoods.max(axis=0), kind="stable")
    rare, common = np.split(order, [_RARE_BLOCKS * BLOCK])
    chosen = np.linspace(0, len(common) - 1, _COMMON_BLOCKS * BLOCK).astype(int)
    block_weights[_RARE_BLOCKS:] = 0
    block_weights[_RARE_BLOCKS:][:_COMMON_BLOCKS] = len(common) / len(chosen)
    parts = rare, common[chosen], np.delete(common, chosen)
    return likelihoods.take(
        np.concatenate([np.sort(part) for part in parts]), axis=1
    ), block_weights


def _feasible_step(step: Array) -> Array:
    """Shorten a relative `step` as far as is needed for every value to stay positive."""
    return step * (_MAX_DECREASE / max(-step.min(), _MAX_DECREASE))


def _derivatives(likelihoods: Array, weights: Array, block_weights: Array) -> tuple[Array, Array]:
    """Sum the components' posterior probabilities, [M], and their products, [M, M], over voxels.

    These give the gradient and the curvature. Only the products are weighted by `block_weights`.
    """
    size, n_voxels = likelihoods.shape
    counts = np.empty((count_blocks(n_voxels), size))
    products = np.zeros((np.count_nonzero(block_weights), size, size), np.float32)

    def add(start: int, stop: int) -> None:
        for first in range(start, stop, BLOCK):
            shares = np.empty((size, min(BLOCK, stop - first)), np.float32)
            _fill_responsibilities(likelihoods, weights, first, shares, counts[first // BLOCK])
            if share := float(block_weights[first // BLOCK]):
                products[first // BLOCK] = share * (shares @ shares.T)

    over_voxels(add, n_voxels)
    return counts.sum(axis=0), products.sum(axis=0, dtype=float)


@kernel
def _fill_responsibilities(
    likelihoods: Array, weights: Array, first: int, shares: Array, counts: Array
) -> None:
    """Write the components' posterior probabilities into `shares`, [M, voxels from `first`].

    Their sums over those voxels go into `counts`, [M], in double precision. `likelihoods` is
    [M, N].
    """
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
