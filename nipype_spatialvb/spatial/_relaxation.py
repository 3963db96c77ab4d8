"""Gibbs updates of images whose precision is Q = blockdiag(H_n) + D (x) diag(alpha).

Each voxel's effects are drawn together, given their neighbours. On smooth images that is a slow
random walk, so each draw follows some passes that reflect every voxel about its conditional mean
(hybrid over-relaxation). A reflection keeps the distribution, and needs no random numbers.
The passes work on the change from the last draw, for which single precision is enough.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._compute.compile import kernel
from .._compute.lanes import eliminate, entry, invert_root, load, new_strip
from .._compute.packed import diagonal_entries, n_entries
from .._compute.random import fill_normal
from .._compute.simd import LANES, get, put, read, splat, write
from .._compute.threads import over_strips
from .._records.arrays import Array
from ._operator import SpatialOperator

_GROUP = 4


class Schedule(NamedTuple):
    """The rows of D without their diagonal, in groups of four voxels that are not neighbours.

    Groups are filled up with a spare voxel, number N, and short rows with zeros.
    """

    voxels: Array
    turns: Array
    """Each voxel's place in `voxels`."""
    neighbours: Array
    """[groups, longest row, 4]."""
    values: Array


def plan_visits(operator: SpatialOperator) -> Schedule:
    size = operator.n_voxels
    matrix = operator.factor if operator.power == 1 else operator.factor @ operator.factor
    matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    matrix.eliminate_zeros()
    colours = _colour(matrix.indptr, matrix.indices)
    members = [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]
    voxels = np.concatenate([np.append(part, [size] * (-len(part) % _GROUP)) for part in members])
    turns, lengths = np.argsort(voxels)[:size], np.diff(matrix.indptr)
    group, member = np.divmod(np.repeat(turns, lengths), _GROUP)
    place = np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], lengths)
    shape = (len(voxels) // _GROUP, lengths.max(), _GROUP)
    neighbours, values = np.full(shape, size, np.uint32), np.zeros(shape, np.float32)
    neighbours[group, place, member], values[group, place, member] = matrix.indices, matrix.data
    return Schedule(voxels.astype(np.uint32), turns.astype(np.uint32), neighbours, values)


class Relaxation:
    """After `draw`, `mean` and `covariance` are those of each voxel's last conditional."""

    def __init__(
        self, operator: SpatialOperator, schedule: Schedule, size: int, max_reflections: int
    ) -> None:
        self._max_reflections = max_reflections
        self._operator, self._schedule = operator, schedule
        self._diagonal = operator.diagonal[None].astype(float)
        self._typical_diagonal = float(self._diagonal.mean()) if schedule.values.size else 0.0
        self.mean = np.empty((size, operator.n_voxels))
        self.covariance = np.empty((n_entries(size), operator.n_voxels))
        self._conditionals = np.zeros((len(schedule.voxels) * (size + 2), size), np.float32)
        self._diagonals = diagonal_entries(size)

    def draw(
        self,
        data_precision: Array,
        linear: Array,
        precision: Array,
        images: Array,
        rng: np.random.Generator,
    ) -> None:
        """Renew `images`, [K, N], in place."""
        fill_normal(self.mean, rng)
        target = linear - precision[:, None] * self._operator.apply(images)
        inputs = (self._schedule.turns, data_precision, target, precision, self._diagonal, images)
        outputs = (self.mean, self.covariance, self._conditionals)
        over_strips(_condition, images.shape[1], *inputs, *outputs)
        n_reflections = self._n_reflections(data_precision, precision)
        _relax(*self._schedule, self._conditionals, n_reflections, images, self.mean)

    def _n_reflections(self, data_precision: Array, precision: Array) -> int:
        """About as many as the smoothest image needs to swing across its distribution."""
        stride = max(data_precision.shape[1] // 64, 1)
        information = data_precision[self._diagonals, ::stride].mean(axis=1)
        stiffness = np.max(precision * self._typical_diagonal / np.maximum(information, 1e-300))
        return int(min(np.sqrt(stiffness), self._max_reflections))


@kernel
def _colour(starts: Array, neighbours: Array) -> Array:
    """Greedily, so that no two neighbours are alike."""
    colours = np.full(len(starts) - 1, -1)
    taken_near = np.full(len(starts), -1)
    for voxel in range(len(colours)):
        for other in neighbours[starts[voxel] : starts[voxel + 1]]:
            taken_near[colours[other]] = voxel
        colour = 0
        while taken_near[colour] == voxel:
            colour += 1
        colours[voxel] = colour
    return colours


@kernel
def _condition(
    start: int,
    stop: int,
    turns: Array,
    data_precision: Array,
    target: Array,
    precision: Array,
    diagonal: Array,
    images: Array,
    normals: Array,
    covariance: Array,
    conditionals: Array,
) -> None:
    """Give each visit K + 2 rows of `conditionals`.

    The first K turn the neighbours' pull into a shift of the mean. Then come the step to the mean
    while no neighbour has moved, and the noise of the draw.
    """
    size = len(precision)
    root, residual = new_strip(len(covariance)), new_strip(size)
    rows = new_strip((size + 2) * size)
    step, noise, flat = size * size, (size + 1) * size, conditionals.reshape(conditionals.size)
    for first in range(start, stop, LANES):
        load(data_precision, first, root)
        for i in range(size):
            total = read(target, i, first)
            for j in range(size):
                total -= get(root, entry(i, j)) * read(images, j, first)
            put(residual, i, total)
            put(root, entry(i, i), get(root, entry(i, i)) + precision[i] * read(diagonal, 0, first))
        eliminate(root, size, size, rows)
        invert_root(root, size)
        for i in range(size):
            for j in range(i + 1):
                total = splat(0.0)
                for p in range(i, size):
                    total += get(root, entry(p, 0) + i) * get(root, entry(p, 0) + j)
                write(covariance, entry(i, 0) + j, first, total)
                put(rows, i * size + j, total)
                put(rows, j * size + i, total)
        for i in range(size):
            total = spread = splat(0.0)
            for j in range(size):
                total += get(rows, i * size + j) * get(residual, j)
                put(rows, i * size + j, -precision[i] * get(rows, i * size + j))
            for p in range(i, size):
                spread += get(root, entry(p, 0) + i) * read(normals, p, first)
            put(rows, step + i, total)
            put(rows, noise + i, spread)
        for lane in range(np.uint64(min(LANES, stop - first))):
            offset = np.uint64(turns[np.uint64(first) + lane]) * np.uint64(len(rows))
            for row in range(np.uint64(len(rows))):
                flat[offset + row] = rows[row, lane]


@kernel
def _relax(
    voxels: Array,
    turns: Array,
    neighbours: Array,
    values: Array,
    conditionals: Array,
    n_reflections: int,
    images: Array,
    mean: Array,
) -> None:
    """Here the lanes run over the images. A group's four sums hide each other's latency."""
    size, n_voxels = images.shape
    width, stride, zero = -(-size // LANES), size + 2, splat(np.float32(0))
    changes = _single_strip(width * (n_voxels + 1))
    strip = _single_strip(_GROUP * width)
    pulls = strip.reshape(_GROUP, width * LANES)
    for left in range(n_reflections, -1, -1):
        for group in range(np.uint64(len(values))):
            for part in range(width):
                a = b = c = d = zero
                base = part * (n_voxels + 1)
                for edge in range(np.uint64(values.shape[1])):
                    a += values[group, edge, 0] * get(changes, base + neighbours[group, edge, 0])
                    b += values[group, edge, 1] * get(changes, base + neighbours[group, edge, 1])
                    c += values[group, edge, 2] * get(changes, base + neighbours[group, edge, 2])
                    d += values[group, edge, 3] * get(changes, base + neighbours[group, edge, 3])
                for member, pull in enumerate((a, b, c, d)):
                    put(strip, member * width + part, pull)
            turn = np.int64(group) * _GROUP
            for part in range(width):
                a = b = c = d = zero
                first, row = part * LANES, turn * stride
                for j in range(np.uint64(size)):
                    a += pulls[0, j] * read(conditionals, row, first)
                    b += pulls[1, j] * read(conditionals, row + stride, first)
                    c += pulls[2, j] * read(conditionals, row + 2 * stride, first)
                    d += pulls[3, j] * read(conditionals, row + 3 * stride, first)
                    row += 1
                for member, shift in enumerate((a, b, c, d)):
                    own = part * (n_voxels + 1) + voxels[np.uint64(turn + member)]
                    centre = shift + read(conditionals, row + member * stride, first)
                    if left:
                        beyond = centre - get(changes, own)
                    else:
                        beyond = read(conditionals, row + member * stride + 1, first)
                    put(changes, own, centre + beyond)
    for voxel in range(n_voxels):
        noise = conditionals[turns[voxel] * stride + size + 1]
        for k in range(size):
            images[k, voxel] += changes[k // LANES * (n_voxels + 1) + voxel, k % LANES]
            mean[k, voxel] = images[k, voxel] - noise[k]


@kernel
def _single_strip(n_rows: int) -> Array:
    """As `new_strip`, in single precision."""
    memory = new_strip((n_rows + 1) // 2)
    return memory.reshape(memory.size).view(np.float32)[: n_rows * LANES].reshape(n_rows, LANES)
