"""Gibbs updates of images whose precision is Q = blockdiag(H_n) + D (x) diag(alpha).

Each voxel's effects are drawn together, given their neighbours. On smooth images that is a slow
random walk, so each draw follows some passes that reflect every voxel about its conditional mean
(hybrid over-relaxation). A reflection keeps the distribution, and needs no random numbers.
The passes work on the change from the last draw, for which single precision is enough.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...compute import (
    eliminate,
    entry,
    fetch_next,
    fill_normal,
    invert_root,
    kernel,
    load,
    new_strip,
)
from ...machine import over_strips, over_voxels, side_by_side
from ...packed import diagonal_entries, n_entries
from ...records import Array
from ...simd import LANES, SHORT_LANES, get, get_short, put, put_short, read, splat, write
from ...spatial import SpatialOperator

_GROUP, _SMALLEST_SLAB = 4, 4096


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
    slabs: list[tuple[int, int]]
    """Ranges of groups. Only consecutive slabs touch, so threads can share every second one."""


def plan_visits(operator: SpatialOperator) -> Schedule:
    size = operator.n_voxels
    matrix = operator.factor if operator.power == 1 else operator.factor @ operator.factor
    matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    matrix.eliminate_zeros()
    colours = _colour(matrix.indptr, matrix.indices)
    reach = np.abs(np.subtract(*matrix.nonzero())).max(initial=_SMALLEST_SLAB)
    parts, edges = [], [0]
    for slab in np.split(np.arange(size), range(reach, size, reach)):
        for colour in np.unique(colours[slab]):
            members = slab[colours[slab] == colour]
            parts.append(np.append(members, np.full(-len(members) % _GROUP, size)))
        edges.append(sum(map(len, parts)) // _GROUP)
    voxels = np.concatenate(parts)
    turns, lengths = np.argsort(voxels)[:size], np.diff(matrix.indptr)
    group, member = np.divmod(np.repeat(turns, lengths), _GROUP)
    place = np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], lengths)
    shape = (len(voxels) // _GROUP, lengths.max(), _GROUP)
    neighbours, values = np.full(shape, size, np.uint32), np.zeros(shape, np.float32)
    neighbours[group, place, member], values[group, place, member] = matrix.indices, matrix.data
    visits = voxels.astype(np.uint32), turns.astype(np.uint32)
    return Schedule(*visits, neighbours, values, list(pairwise(edges)))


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
        width = -(-size // SHORT_LANES)
        self._conditionals = _short_rows(len(schedule.voxels) * width * (size + 2))
        self._changes = _short_rows(width * (operator.n_voxels + 1))
        self._diagonals, self._has_normals = diagonal_entries(size), False

    def draw_normals(self, rng: np.random.Generator) -> None:
        """The random numbers of the next `draw`, which otherwise gets them itself."""
        fill_normal(self.mean, rng)
        self._has_normals = True

    def draw(
        self,
        data_precision: Array,
        linear: Array,
        precision: Array,
        images: Array,
        rng: np.random.Generator,
    ) -> None:
        """Renew `images`, [K, N], in place."""
        if not self._has_normals:
            self.draw_normals(rng)
        self._has_normals = False
        target = linear - precision[:, None] * self._operator.apply(images)
        inputs = (self._schedule.turns, data_precision, target, precision, self._diagonal, images)
        outputs = (self.mean, self.covariance, self._conditionals)
        over_strips(_condition, images.shape[1], *inputs, *outputs)
        n_reflections = self._n_reflections(data_precision, precision)
        for left in range(n_reflections, -1, -1):
            self._visit_all(reflect=left > 0)
        over_voxels(_move, images.shape[1], self._changes, images, self.mean)

    def _visit_all(self, reflect: bool) -> None:
        voxels, _, neighbours, values, slabs = self._schedule
        arguments = (voxels, neighbours, values, self._conditionals, len(self.mean), reflect)
        for apart in (slabs[::2], slabs[1::2]):
            side_by_side(lambda slab: _relax(slab[0], slab[1], *arguments, self._changes), apart)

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
    """Give each visit K + 2 rows of `conditionals`, for every `SHORT_LANES` images.

    The first K turn the neighbours' pull into a shift of the mean. Then come the step to the mean
    while no neighbour has moved, and the noise of the draw, which also replaces the `normals`.
    """
    size = len(precision)
    root, residual = new_strip(len(covariance)), new_strip(size)
    rows = new_strip((size + 2) * size)
    step, noise, flat = size * size, (size + 1) * size, conditionals.reshape(conditionals.size)
    places = np.empty(len(rows), np.uint64)
    for row in range(len(rows)):
        part, lane = divmod(row % size, SHORT_LANES)
        places[row] = (part * (size + 2) + row // size) * SHORT_LANES + lane
    stride = np.uint64(-(-size // SHORT_LANES) * (size + 2) * SHORT_LANES)
    for first in range(start, stop, LANES):
        load(data_precision, first, root)
        fetch_next(data_precision, first)
        fetch_next(covariance, first)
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
            write(normals, i, first, spread)
        for lane in range(np.uint64(min(LANES, stop - first))):
            offset = np.uint64(turns[np.uint64(first) + lane]) * stride
            for row in range(np.uint64(len(rows))):
                flat[offset + places[row]] = rows[row, lane]


@kernel
def _relax(
    start: int,
    stop: int,
    voxels: Array,
    neighbours: Array,
    values: Array,
    conditionals: Array,
    size: int,
    reflect: bool,
    changes: Array,
) -> None:
    """Here the lanes run over the images. A group's four sums hide each other's latency."""
    width = -(-size // SHORT_LANES)
    length, stride = len(changes) // width, width * (size + 2)
    strip = np.zeros((_GROUP * width, SHORT_LANES), np.float32)
    pulls, zero = strip.reshape(_GROUP, width * SHORT_LANES), get_short(strip, 0)
    for group in range(np.uint64(start), np.uint64(stop)):
        for part in range(width):
            a = b = c = d = zero
            own = changes[part * length :]
            for edge in range(np.uint64(values.shape[1])):
                a += values[group, edge, 0] * get_short(own, neighbours[group, edge, 0])
                b += values[group, edge, 1] * get_short(own, neighbours[group, edge, 1])
                c += values[group, edge, 2] * get_short(own, neighbours[group, edge, 2])
                d += values[group, edge, 3] * get_short(own, neighbours[group, edge, 3])
            for member, pull in enumerate((a, b, c, d)):
                put_short(strip, member * width + part, pull)
        turn = np.int64(group) * _GROUP
        for part in range(width):
            a = b = c = d = zero
            row = turn * stride + part * (size + 2)
            for j in range(np.uint64(size)):
                a += pulls[0, j] * get_short(conditionals, row)
                b += pulls[1, j] * get_short(conditionals, row + stride)
                c += pulls[2, j] * get_short(conditionals, row + 2 * stride)
                d += pulls[3, j] * get_short(conditionals, row + 3 * stride)
                row += 1
            for member, shift in enumerate((a, b, c, d)):
                place = part * length + voxels[np.uint64(turn + member)]
                centre = shift + get_short(conditionals, row + member * stride)
                if reflect:
                    beyond = centre - get_short(changes, place)
                else:
                    beyond = get_short(conditionals, row + member * stride + 1)
                put_short(changes, place, centre + beyond)


@kernel
def _move(start: int, stop: int, changes: Array, images: Array, noise: Array) -> None:
    """Add the changes, and clear them. `noise` becomes the conditional mean."""
    for k in range(len(images)):
        own = changes[k // SHORT_LANES * (images.shape[1] + 1) :, k % SHORT_LANES]
        for voxel in range(np.uint64(start), np.uint64(stop)):
            images[k, voxel] += own[voxel]
            noise[k, voxel] = images[k, voxel] - noise[k, voxel]
            own[voxel] = 0


def _short_rows(n_rows: int) -> Array:
    """Aligned zeros, [rows, SHORT_LANES], in single precision."""
    memory = new_strip(-(-n_rows * SHORT_LANES // (2 * LANES)))
    return memory.view(np.float32).reshape(-1, SHORT_LANES)[:n_rows]
