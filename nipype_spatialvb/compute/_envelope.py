"""Compiled steps on strips of matrices whose rows start with zeros, which are not stored.

A matrix's *envelope* is the part of each row from its first nonzero entry to the diagonal.
Factoring fills in nothing outside it, so a banded matrix costs only its band.
"""

from typing import NamedTuple

import numpy as np

from ..records import Array
from ..simd import get, put, splat
from ._kernel import kernel


class Envelope(NamedTuple):
    """Where a strip stores each entry of a symmetric matrix that has zeros left of `starts`.

    Entry (i, j), for ``starts[i] <= j <= i``, is the strip's row ``offsets[i] + j``.
    """

    starts: Array
    offsets: Array


def envelope_from(starts: Array) -> Envelope:
    """Lay out a matrix whose row i has its first nonzero entry in the column ``starts[i]``.

    With all starts at 0, the layout is that of a packed lower triangle.
    """
    rows = np.arange(len(starts))
    return Envelope(starts, np.cumsum(rows + 1 - starts) - 1 - rows)


@kernel
def eliminate_within(
    envelope: Envelope, strip: Array, size: int, n_pivots: int, scratch: Array
) -> None:
    """Factor the first `n_pivots` columns as `eliminate` does, for matrices in an `envelope`."""
    starts, offsets = envelope
    for i in range(size):
        offset = offsets[i]
        for j in range(starts[i], i + 1):
            value, pivot_offset = get(strip, offset + j), offsets[j]
            for p in range(max(starts[i], starts[j]), min(j, n_pivots)):
                value -= get(scratch, p) * get(strip, pivot_offset + p)
            if j < min(i, n_pivots):
                put(scratch, j, value)
                value *= get(strip, pivot_offset + j)
            elif j < n_pivots:
                value = 1.0 / value
            put(strip, offset + j, value)


@kernel
def substitute_within(
    envelope: Envelope, factor: Array, size: int, n_pivots: int, spread: float, moments: Array
) -> None:
    """Fill the first `n_pivots` columns of `moments` from the rest, by Takahashi's recursion.

    `factor` is a strip of L D L' from `eliminate_within`, and `moments` a strip in the same
    envelope. The result is E[v v'] where the leading entries of L' v are independent, with mean
    zero and variance `spread` / D. With every column a pivot and a spread of 1, that is the
    inverse.
    """
    starts, offsets = envelope
    below = np.empty((size, 2), np.int64)
    for z in range(n_pivots - 1, -1, -1):
        count = np.uint64(0)
        for i in range(z + 1, size):
            if starts[i] <= z:
                below[count, 0], below[count, 1] = i, offsets[i]
                count += np.uint64(1)
        corner = spread * get(factor, offsets[z] + z)
        for a in range(count):
            j, offset, value = below[a, 0], below[a, 1], splat(0.0)
            for b in range(a):
                value -= get(factor, below[b, 1] + z) * get(moments, offset + below[b, 0])
            for b in range(a, count):
                value -= get(factor, below[b, 1] + z) * get(moments, below[b, 1] + j)
            put(moments, offset + z, value)
            corner -= get(factor, offset + z) * value
        put(moments, offsets[z] + z, corner)
