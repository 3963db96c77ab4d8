"""Updates of binary images under P(g) ~ exp(sum field_n g_n + coupling sum [g_n = g_m])."""

import numpy as np

from .._compute.compile import kernel
from .._records.arrays import Array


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
    for voxel in range(np.uint64(len(state))):
        balance = 0
        for edge in range(starts[voxel], starts[voxel + np.uint64(1)]):
            balance += 2 * state[neighbours[edge]] - 1
        state[voxel] = _bernoulli(field[voxel] + coupling * balance, rng)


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
    for voxel in range(len(state)):
        for edge in range(starts[voxel], starts[voxel + 1]):
            other = neighbours[edge]
            if other < voxel and state[other] == state[voxel] and rng.random() < bond:
                one, two = _root(parents, voxel), _root(parents, other)
                if one != two:
                    parents[max(one, two)] = min(one, two)
                    totals[min(one, two)] += totals[max(one, two)]
    # A parent comes before its children, so it has its value by then.
    for voxel in range(len(state)):
        parent = parents[voxel]
        state[voxel] = _bernoulli(totals[voxel], rng) if parent == voxel else state[parent]


@kernel
def _root(parents: Array, voxel: int) -> int:
    while parents[voxel] != voxel:
        parents[voxel] = parents[parents[voxel]]
        voxel = parents[voxel]
    return voxel


@kernel
def _bernoulli(log_odds: float, rng: np.random.Generator) -> bool:
    return bool(rng.random() * (1 + np.exp(min(-log_odds, 700.0))) < 1)
