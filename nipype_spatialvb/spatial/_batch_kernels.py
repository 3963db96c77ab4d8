"""The compiled passes over batches of images.

An image is [N, WIDTH] in single precision, with one right-hand side in each lane. Several images
come as [K N, WIDTH]. Numbers that differ between the lanes come as [1, WIDTH]. A kernel that takes
`start` and `stop` works on that range of voxels. `sums` has a row for each block of `BLOCK` voxels,
and the caller adds up the rows.
"""

from typing import NamedTuple

import numpy as np

from ..compute import eliminate, entry, kernel, load, new_strip
from ..machine import BLOCK
from ..records import Array
from ..simd import LANES, SHORT_LANES, add_lanes, get, get_short, put_short, sqrt, write

WIDTH = SHORT_LANES


class SparseRows(NamedTuple):
    """A sparse matrix in compressed sparse row (CSR) form, as the kernels take it."""

    starts: Array
    """[rows + 1]: where each row's entries start in `columns` and `values`."""
    columns: Array
    values: Array


@kernel
def multiply_sparse(rows: SparseRows, diagonal: Array, image: Array, out: Array) -> None:
    """Write (`rows` + diag(`diagonal`)) times `image` into `out`. `diagonal` is [N]."""
    starts, columns, values = rows
    position = np.uint64(0)
    for n in range(np.uint64(len(out))):
        total, end = diagonal[n] * get_short(image, n), starts[n + np.uint64(1)]
        while position < end:  # quicker than a range, for so few
            total += values[position] * get_short(image, columns[position])
            position += np.uint64(1)
        put_short(out, n, total)


@kernel
def apply_chebyshev(
    rows: SparseRows,
    scale: Array,
    diagonal: Array,
    coefficients: Array,
    weights: Array,
    image: Array,
    out: Array,
    spare: Array,
) -> None:
    """Write a Chebyshev series of a sparse matrix M, times a weighted `image`, into `out`.

    That is the sum of c_k T_k(M) (`weights` `image`) by Clenshaw's recurrence, where c is
    `coefficients` and M = `scale` (`rows` + `diagonal`). `scale`, `diagonal` and `weights` are [N],
    and act as diagonal matrices. The image `spare` is overwritten.
    """
    starts, columns, values = rows
    degree, size = len(coefficients) - 1, np.uint64(len(out))
    current, previous = (spare, out) if degree % 2 else (out, spare)
    for n in range(size):
        put_short(current, n, coefficients[degree] * weights[n] * get_short(image, n))
    for k in range(degree - 1, -1, -1):
        gain, coefficient = np.float32(2 if k else 1), coefficients[k]
        position = np.uint64(0)
        for n in range(size):
            total, end = diagonal[n] * get_short(current, n), starts[n + np.uint64(1)]
            while position < end:
                total += values[position] * get_short(current, columns[position])
                position += np.uint64(1)
            total = gain * scale[n] * total + coefficient * weights[n] * get_short(image, n)
            if k < degree - 1:
                total -= get_short(previous, n)
            put_short(previous, n, total)
        current, previous = previous, current


@kernel
def scale_voxels(weights: Array, image: Array) -> None:
    """Multiply each voxel of `image` by its entry of `weights`, [N], in place."""
    for n in range(np.uint64(len(image))):
        put_short(image, n, weights[n] * get_short(image, n))


@kernel
def scale_and_add(keep: Array, image: Array, take: Array, other: Array, sums: Array) -> None:
    """Replace `image` by `keep` times `image` plus `take` times `other`.

    `keep` and `take` are [1, WIDTH]. The new image's sum of squares in each block of voxels is
    written into `sums`, [blocks, WIDTH].
    """
    kept, added = get_short(keep, 0), get_short(take, 0)
    for block in range(0, len(image), BLOCK):
        squares = np.float32(0) * kept
        for n in range(block, min(block + BLOCK, len(image))):
            total = kept * get_short(image, n) + added * get_short(other, n)
            put_short(image, n, total)
            squares += total * total
        put_short(sums, block // BLOCK, squares)


@kernel
def add_block_products(
    start: int, stop: int, matrices: Array, images: Array, out: Array, sums: Array
) -> None:
    """Add each voxel's packed matrix times its values in `images` to `out`, [K N, WIDTH].

    `matrices` is [N, entries]. The inner product of the new `out` with `images` in each block of
    voxels is written into `sums`, [blocks, WIDTH].
    """
    n_voxels = len(matrices)
    size = len(images) // n_voxels
    at_voxel, totals = np.empty((size, WIDTH), np.float32), np.empty((size, WIDTH), np.float32)
    for block in range(start, stop, BLOCK):
        curvature = get_short(np.zeros((1, WIDTH), np.float32), 0)
        for n in range(np.uint64(block), np.uint64(min(block + BLOCK, stop))):
            place = np.uint64(0)
            for i in range(size):
                row = i * n_voxels + np.int64(n)
                value, total = get_short(images, row), get_short(out, row)
                for j in range(i):
                    total += matrices[n, place] * get_short(at_voxel, j)
                    put_short(totals, j, get_short(totals, j) + matrices[n, place] * value)
                    place += np.uint64(1)
                put_short(at_voxel, i, value)
                put_short(totals, i, total + matrices[n, place] * value)
                place += np.uint64(1)
            for i in range(size):
                put_short(out, i * n_voxels + np.int64(n), get_short(totals, i))
                curvature += get_short(totals, i) * get_short(at_voxel, i)
        put_short(sums, block // BLOCK, curvature)


@kernel
def combine_images(start: int, stop: int, matrix: Array, images: Array) -> None:
    """Replace `images`, [K N, WIDTH], by their combinations in the rows of `matrix`, [K, K]."""
    size = len(matrix)
    n_voxels = len(images) // size
    at_voxel = np.empty((size, WIDTH), np.float32)
    for n in range(start, stop):
        for j in range(size):
            put_short(at_voxel, j, get_short(images, j * n_voxels + n))
        for i in range(np.uint64(size)):
            total = matrix[i, 0] * get_short(at_voxel, 0)
            for j in range(np.uint64(1), np.uint64(size)):
                total += matrix[i, j] * get_short(at_voxel, j)
            put_short(images, np.int64(i) * n_voxels + n, total)


@kernel
def cholesky_blocks(start: int, stop: int, matrices: Array, size: int, roots: Array) -> None:
    """Write the lower Cholesky factors of packed `matrices` into `roots`, both [entries, N].

    Each matrix has `size` rows.
    """
    strip, scratch = new_strip(len(matrices)), new_strip(size)
    for first in range(start, stop, LANES):
        load(matrices, first, strip)
        eliminate(strip, size, size, scratch)
        for j in range(size):
            pivot = 1.0 / sqrt(get(strip, entry(j, j)))
            write(roots, entry(j, j), first, pivot)
            for i in range(j + 1, size):
                write(roots, entry(i, j), first, pivot * get(strip, entry(i, j)))


@kernel
def draw_targets(
    start: int,
    stop: int,
    data_roots: Array,
    prior_root: SparseRows,
    prior_scales: Array,
    signs: Array,
    picks: Array,
    out: Array,
) -> None:
    """Write random right-hand sides whose covariance is Q into `out`, [K N, WIDTH].

    Each is a square root of the data's precision times random signs, plus a square root of the
    prior's precision times other signs. `data_roots`, [entries, N], are the Cholesky factors of the
    H_n. `prior_root` is G, with D = G G', and `prior_scales`, [K], are the roots of alpha. `picks`,
    [K, N + columns of G], chooses rows of `signs`, [256, WIDTH]: the first N for the data, and the
    others for the prior.
    """
    n_voxels = data_roots.shape[1]
    starts, columns, values = prior_root
    for block in range(start, stop, BLOCK):
        for i in range(np.uint64(len(picks))):
            for n in range(np.uint64(block), np.uint64(min(block + BLOCK, stop))):
                total = np.float32(0) * get_short(signs, 0)
                for position in range(starts[n], starts[n + np.uint64(1)]):
                    pick = picks[i, np.uint64(n_voxels) + columns[position]]
                    total += values[position] * get_short(signs, pick)
                total *= prior_scales[i]
                row = i * (i + np.uint64(1)) // np.uint64(2)
                for j in range(i + np.uint64(1)):
                    total += data_roots[row + j, n] * get_short(signs, picks[j, n])
                put_short(out, np.int64(i) * n_voxels + np.int64(n), total)


@kernel
def add_conditional_means(
    start: int,
    stop: int,
    covariance: Array,
    precision: Array,
    diagonal: Array,
    samples: Array,
    products: Array,
    weights: Array,
    total: Array,
) -> None:
    """Add the outer products of each voxel's mean given its neighbours to `total`, [entries, N].

    Each lane of `samples`, [K N, WIDTH], gives one such mean, which counts by its entry of
    `weights`, [1, WIDTH]. `products` is D times `samples`, and `diagonal`, [N], is that of D.
    `covariance`, [entries, N], holds the inverses of Q's diagonal blocks, and `precision` is alpha.
    """
    size, n_voxels = len(precision), len(diagonal)
    links, means = np.empty((size, WIDTH), np.float32), np.empty((size, WIDTH), np.float32)
    for n in range(np.uint64(start), np.uint64(stop)):
        for k in range(size):
            row = k * n_voxels + np.int64(n)
            link = get_short(products, row) - diagonal[n] * get_short(samples, row)
            put_short(links, k, precision[k] * link)
        for i in range(size):
            mean = np.float32(0) * get_short(weights, 0)
            for j in range(size):
                mean += np.float32(covariance[np.uint64(entry(i, j)), n]) * get_short(links, j)
            put_short(means, i, mean)
            mean *= get_short(weights, 0)
            for j in range(i + 1):
                total[np.uint64(entry(i, j)), n] += add_lanes(mean * get_short(means, j))
