"""Draw images by Gibbs updates, where their precision is Q = blockdiag(H_n) + D (x) diag(alpha).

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

_GROUP_SIZE, _SMALLEST_SLAB = 4, 4096


class VisitSchedule(NamedTuple):
    """The order in which a pass visits the voxels, with their rows of D less its diagonal.

    The voxels come in groups of four that are not neighbours. Groups are filled up with a spare
    voxel, number N, and short rows with zeros.
    """

    voxels: Array
    """The voxels' indices, in the order of the visits."""
    positions: Array
    """Each voxel's place in `voxels`."""
    neighbours: Array
    """The columns of each visited voxel's entries of D, [groups, longest row, 4]."""
    values: Array
    """Those entries, in the same shape."""
    slabs: list[tuple[int, int]]
    """Ranges of groups. Only consecutive slabs touch, so threads can share every second one."""


def plan_visits(operator: SpatialOperator) -> VisitSchedule:
    """Order the voxels for Gibbs passes under the prior `operator`: by slab, and then by colour.

    Voxels of one colour are not neighbours, so they can be updated together.
    """
    size = operator.n_voxels
    matrix = operator.factor if operator.power == 1 else operator.factor @ operator.factor
    matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    matrix.eliminate_zeros()
    colours = _colour_graph(matrix.indptr, matrix.indices)
    reach = np.abs(np.subtract(*matrix.nonzero())).max(initial=_SMALLEST_SLAB)
    parts, edges = [], [0]
    for slab in np.split(np.arange(size), range(reach, size, reach)):
        for colour in np.unique(colours[slab]):
            members = slab[colours[slab] == colour]
            parts.append(np.append(members, np.full(-len(members) % _GROUP_SIZE, size)))
        edges.append(sum(map(len, parts)) // _GROUP_SIZE)
    voxels = np.concatenate(parts)
    positions, lengths = np.argsort(voxels)[:size], np.diff(matrix.indptr)
    group, member = np.divmod(np.repeat(positions, lengths), _GROUP_SIZE)
    place = np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], lengths)
    shape = (len(voxels) // _GROUP_SIZE, lengths.max(), _GROUP_SIZE)
    neighbours, values = np.full(shape, size, np.uint32), np.zeros(shape, np.float32)
    neighbours[group, place, member], values[group, place, member] = matrix.indices, matrix.data
    visits = voxels.astype(np.uint32), positions.astype(np.uint32)
    return VisitSchedule(*visits, neighbours, values, list(pairwise(edges)))


class Relaxation:
    """A sampler of `size` images under a spatial prior, by Gibbs passes with over-relaxation.

    After `draw`, `mean`, [images, voxels], and the packed `covariance` are those of each voxel's
    last conditional distribution. Up to `max_reflections` passes of reflection precede a draw.
    """

    def __init__(
        self, operator: SpatialOperator, schedule: VisitSchedule, size: int, max_reflections: int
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
        """Draw the normal numbers of the next `draw` ahead of it. They overwrite `mean`."""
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
        """Replace `images`, [images, voxels], by the next draw, in place.

        The packed `data_precision` and `linear` are the likelihood's H_n and linear term.
        `precision` is the prior's alpha for each image.
        """
        if not self._has_normals:
            self.draw_normals(rng)
        self._has_normals = False
        target = linear - precision[:, None] * self._operator.apply(images)
        inputs = (
            self._schedule.positions,
            data_precision,
            target,
            precision,
            self._diagonal,
            images,
        )
        outputs = (self.mean, self.covariance, self._conditionals)
        over_strips(_prepare_conditionals, images.shape[1], *inputs, *outputs)
        n_reflections = self._n_reflections(data_precision, precision)
        for left in range(n_reflections, -1, -1):
            self._visit_all(reflect=left > 0)
        over_voxels(_apply_changes, images.shape[1], self._changes, images, self.mean)

    def _visit_all(self, reflect: bool) -> None:
        """Make one pass over all voxels, which reflects them if `reflect`, and else draws them."""
        voxels, _, neighbours, values, slabs = self._schedule
        arguments = (voxels, neighbours, values, self._conditionals, len(self.mean), reflect)
        for apart in (slabs[::2], slabs[1::2]):
            side_by_side(
                lambda slab: _relax_groups(slab[0], slab[1], *arguments, self._changes), apart
            )

    def _n_reflections(self, data_precision: Array, precision: Array) -> int:
        """Return how many passes of reflection to make before a draw, up to `max_reflections`.

        It is the root of the largest ratio, over the images, of the prior's precision at a typical
        voxel to the data's. The more the prior dominates, the slower plain Gibbs passes mix.
        """
        stride = max(data_precision.shape[1] // 64, 1)
        information = data_precision[self._diagonals, ::stride].mean(axis=1)
        stiffness = np.max(precision * self._typical_diagonal / np.maximum(information, 1e-300))
        return int(min(np.sqrt(stiffness), self._max_reflections))


@kernel
def _colour_graph(starts: Array, neighbours: Array) -> Array:
    """Colour a graph in compressed rows greedily, so that no two neighbours are alike."""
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
def _prepare_conditionals(
    start: int,
    stop: int,
    positions: Array,
    data_precision: Array,
    target: Array,
    precision: Array,
    diagonal: Array,
    images: Array,
    normals: Array,
    covariance: Array,
    conditionals: Array,
) -> None:
    """Work out the Gaussian conditional of each voxel in a range, in the form that a pass needs.

    Each visit gets K + 2 rows of `conditionals`, for every `SHORT_LANES` images. The first K turn
    the neighbours' pull into a shift of the mean. Then come the step to the mean while no neighbour
    has moved, and the noise of the draw, which also replaces the `normals`.

    `target` is the likelihood's linear term less alpha D `images`, and `diagonal` is that of D.
    `covariance` gets the conditional covariances, packed.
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
            offset = np.uint64(positions[np.uint64(first) + lane]) * stride
            for row in range(np.uint64(len(rows))):
                flat[offset + places[row]] = rows[row, lane]


@kernel
def _relax_groups(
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
    """Reflect or draw each voxel of the groups from `start` to `stop`, given its neighbours.

    It updates `changes`, the images' departures from the last draw. Here the vector lanes run over
    the images. A group's four sums are independent, so they hide each other's latency.
    """
    width = -(-size // SHORT_LANES)
    length, stride = len(changes) // width, width * (size + 2)
    strip = np.zeros((_GROUP_SIZE * width, SHORT_LANES), np.float32)
    pulls, zero = strip.reshape(_GROUP_SIZE, width * SHORT_LANES), get_short(strip, 0)
    for group in range(np.uint64(start), np.uint64(stop)):
        for part in range(width):
            a = b = c = d = zero
            part_changes = changes[part * length :]
            for edge in range(np.uint64(values.shape[1])):
                a += values[group, edge, 0] * get_short(part_changes, neighbours[group, edge, 0])
                b += values[group, edge, 1] * get_short(part_changes, neighbours[group, edge, 1])
                c += values[group, edge, 2] * get_short(part_changes, neighbours[group, edge, 2])
                d += values[group, edge, 3] * get_short(part_changes, neighbours[group, edge, 3])
            for member, pull in enumerate((a, b, c, d)):
                put_short(strip, member * width + part, pull)
        turn = np.int64(group) * _GROUP_SIZE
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
def _apply_changes(start: int, stop: int, changes: Array, images: Array, noise: Array) -> None:
    """Add `changes` to `images` for a range of voxels, and clear them for the next draw.

    `noise` comes in as the noise of the draw, and leaves as the conditional mean.
    """
    for k in range(len(images)):
        image_changes = changes[k // SHORT_LANES * (images.shape[1] + 1) :, k % SHORT_LANES]
        for voxel in range(np.uint64(start), np.uint64(stop)):
            images[k, voxel] += image_changes[voxel]
            noise[k, voxel] = images[k, voxel] - noise[k, voxel]
            image_changes[voxel] = 0


def _short_rows(n_rows: int) -> Array:
    """Allocate aligned zeros, [n_rows, SHORT_LANES], in single precision."""
    memory = new_strip(-(-n_rows * SHORT_LANES // (2 * LANES)))
    return memory.view(np.float32).reshape(-1, SHORT_LANES)[:n_rows]
