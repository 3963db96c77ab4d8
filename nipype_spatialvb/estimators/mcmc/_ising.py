"""Updates of binary images under P(g) ~ exp(sum field_n g_n + coupling sum [g_n = g_m])."""

import numpy as np

from ...compute import kernel
from ...records import Array


@kernel
def gibbs_pass(
    starts: Array,
    neighbours: Array,
    field: Array,
    coupling: float,
    state: Array,
    rng: np.random.Generator,
) -> None:
    """Each voxel in turn, given its neighbours. The graph is in compressed rows."""
    thresholds = _logistic(len(state), rng)
    for voxel in range(np.uint64(len(state))):
        balance = 0
        for edge in range(starts[voxel], starts[voxel + np.uint64(1)]):
            balance += 2 * state[neighbours[edge]] - 1
        state[voxel] = field[voxel] + coupling * balance > thresholds[voxel]


@kernel
def swendsen_wang_pass(
    starts: Array,
    neighbours: Array,
    field: Array,
    coupling: float,
    state: Array,
    rng: np.random.Generator,
) -> None:
    """Bond like neighbours at random, then draw one value for each cluster."""
    bond = 1 - np.exp(-coupling)
    parents, totals = np.arange(len(state)), field.copy()
    # The lists of pairs are filled without branching, since the outcomes cannot be predicted.
    pairs, n_alike, n_bonds = np.empty((len(neighbours) // 2 + 1, 2), np.uint32), 0, 0
    for voxel in range(np.uint64(len(state))):
        for edge in range(starts[voxel], starts[voxel + np.uint64(1)]):
            other = neighbours[edge]
            pairs[n_alike, 0], pairs[n_alike, 1] = voxel, other
            n_alike += (other < voxel) & (state[other] == state[voxel])
    for pair in range(n_alike):
        pairs[n_bonds, 0], pairs[n_bonds, 1] = pairs[pair, 0], pairs[pair, 1]
        n_bonds += rng.random() < bond
    for pair in range(n_bonds):
        one, two = _root(parents, pairs[pair, 0]), _root(parents, pairs[pair, 1])
        if one != two:
            parents[max(one, two)] = min(one, two)
            totals[min(one, two)] += totals[max(one, two)]
    thresholds = _logistic(len(state), rng)
    # A parent comes before its children, so it has its value by then.
    for voxel in range(len(state)):
        state[voxel] = totals[voxel] > thresholds[voxel]
        state[voxel] = state[parents[voxel]]


@kernel
def _root(parents: Array, voxel: int) -> int:
    while parents[voxel] != voxel:
        parents[voxel] = parents[parents[voxel]]
        voxel = parents[voxel]
    return voxel


@kernel
def _logistic(size: int, rng: np.random.Generator) -> Array:
    """Log odds exceed such a number with the probability that they stand for."""
    values = rng.random(size)
    for index in range(size):
        values[index] = np.log(values[index] / (1 - values[index]))
    return values
