"""Learn the Gibbs prior's weights between neighbours (Oikonomou and Blekas, eqs. 7, 14 and 15)."""

import numpy as np
from scipy import sparse

from ...compute import kernel
from ...geometry import Volume
from ...machine import over_voxels
from ...records import Array
from ...spatial import SpatialOperator


class Cliques:
    """The weights that tie each voxel to its neighbours, diagonal ones included.

    The prior's precision is `operator`, with each voxel's row times its entry of `row_scales`. The
    objective weighs a pair by beta_n z_nk + beta_k z_kn. Eq. 13 prints beta_n (z_nk + z_kn), which
    is symmetric only once beta_n is taken out of the row.

    `beta` is each voxel's coupling, and `dimensions` is the number of axes that the neighbours
    span.
    """

    def __init__(self, grid: Volume, slicewise: bool, weighted: bool, as_printed: bool) -> None:
        """Find the neighbours on `grid`. The weights have no values until the first `update`.

        Unless `weighted`, every z is 1, and eq. 6 agrees with the objective. `as_printed` chooses
        the weights of eq. 13 over those of the objective.
        """
        neighbours, self.dimensions = grid.surroundings(within_slices=slicewise)
        present = neighbours >= 0
        starts = np.append(0, np.cumsum(present.sum(axis=1)))
        numbers = np.arange(starts[-1], dtype=float)
        pattern = sparse.csr_array((numbers, neighbours[present], starts), (len(neighbours),) * 2)
        pattern.sort_indices()
        pattern.data[:] = numbers
        self._reverse_edges = pattern.T.tocsr().data.astype(np.uint32)
        self._pattern = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)
        self.operator = SpatialOperator(pattern)
        self._weighted, self._z = weighted, np.ones(len(numbers))
        self.beta, ones = np.empty(len(neighbours)), np.ones(len(neighbours))
        self.row_scales, self._beta_in_operator = (
            (self.beta, ones) if weighted and as_printed else (ones, self.beta)
        )

    def update(self, images: Array, rate: float) -> None:
        """Update beta, z and `operator` from the effects in `images`, [regressors, voxels].

        `rate` is the paper's b_beta; its other constants are 1.
        """
        by_voxel, size = np.ascontiguousarray(images.T), len(self.beta)
        state = (self.beta, self._z)
        over_voxels(_update_weights, size, *self._pattern, by_voxel, rate, self._weighted, *state)
        filling = (self._beta_in_operator, self._z, self.operator.factor.data)
        over_voxels(_fill_precision, size, *self._pattern, self._reverse_edges, *filling)
        self.operator.refresh()


@kernel
def _update_weights(
    start: int,
    stop: int,
    starts: Array,
    neighbours: Array,
    effects: Array,
    rate: float,
    weighted: bool,
    beta: Array,
    z: Array,
) -> None:
    """Update `beta` (eq. 7 or 14) and, if `weighted`, `z` (eq. 15), for a range of voxels.

    `effects` is [voxels, regressors]. `starts` and `neighbours` are the graph in compressed rows. A
    voxel's row holds the voxel itself too, which stands for the shape c_beta = 1.
    """
    distances = np.empty(27)
    for voxel in range(np.uint64(start), np.uint64(stop)):
        first, count = starts[voxel], starts[voxel + np.uint64(1)] - starts[voxel]
        roughness = 0.0
        for j in range(count):
            other, distance = neighbours[first + j], 0.0
            for k in range(np.uint64(effects.shape[1])):
                distance += (effects[voxel, k] - effects[other, k]) ** 2
            distances[j] = distance
            roughness += z[first + j] * distance
        beta[voxel] = count / (roughness / 2 + rate)
        if weighted:
            for j in range(count):
                z[first + j] = 2 / (beta[voxel] * distances[j] / 2 + 1)


@kernel
def _fill_precision(
    start: int,
    stop: int,
    starts: Array,
    neighbours: Array,
    reverse_edges: Array,
    beta: Array,
    z: Array,
    out: Array,
) -> None:
    """Write into `out` the rows of a Laplacian whose edges weigh beta_n z_nk + beta_k z_kn.

    `reverse_edges` gives, for each entry (n, k) of the compressed rows, the place of (k, n).
    """
    for voxel in range(np.uint64(start), np.uint64(stop)):
        total, diagonal = 0.0, starts[voxel]
        for edge in range(starts[voxel], starts[voxel + np.uint64(1)]):
            other = neighbours[edge]
            if other == voxel:
                diagonal = edge
            else:
                out[edge] = -beta[voxel] * z[edge] - beta[other] * z[reverse_edges[edge]]
                total -= out[edge]
        out[diagonal] = total
