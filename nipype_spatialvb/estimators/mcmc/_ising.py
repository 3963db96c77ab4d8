"""Update a binary image g under an Ising model (Teng et al. 2017, eq. 8 and section 2.4).

Its density is proportional to exp(sum field_n g_n + coupling sum [g_n = g_m]), where the second sum
is over pairs of neighbours.
"""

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
    """Redraw each voxel of the binary image `state` in turn, given its neighbours.

    `starts` and `neighbours` are the graph in compressed rows. `field` is each voxel's log odds of
    a 1, and `coupling` is the reward for agreeing with a neighbour.
    """
    thresholds = _logistic_draws(len(state), rng)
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
    """Redraw the binary image `state` by clusters, with the same arguments as `gibbs_pass`.

    Like neighbours are bonded at random, and then one value is drawn for each cluster.
    """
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
        one, two = _find_root(parents, pairs[pair, 0]), _find_root(parents, pairs[pair, 1])
        if one != two:
            parents[max(one, two)] = min(one, two)
            totals[min(one, two)] += totals[max(one, two)]
    thresholds = _logistic_draws(len(state), rng)
    # A parent comes before its children, so it has its value by then.
    for voxel in range(len(state)):
        state[voxel] = totals[voxel] > thresholds[voxel]
        state[voxel] = state[parents[voxel]]


@kernel
def _find_root(parents: Array, voxel: int) -> int:
    """Return the root of the cluster of `voxel` in a union-find forest, and shorten the path."""
    while parents[voxel] != voxel:
        parents[voxel] = parents[parents[voxel]]
        voxel = parents[voxel]
    return voxel


@kernel
def _logistic_draws(size: int, rng: np.random.Generator) -> Array:
    """Draw `size` standard logistic numbers, each below x with the probability of log odds x."""
    values = rng.random(size)
    for index in range(size):
        values[index] = np.log(values[index] / (1 - values[index]))
    return values
