"""Chebyshev polynomials of a sparse symmetric matrix, applied to LANES vectors at once."""

import numpy as np
from scipy import sparse

from ..compute import kernel
from ..machine import BLOCK, count_blocks, over_voxels
from ..records import Array
from ..simd import LANES, get, put, splat


class ChebyshevSeries:
    """Applies Chebyshev polynomials T_k(A) of rising order to probes z, and keeps z' T_k(A) z.

    Parameters
    ----------
    matrix
        A, [N, N] and symmetric. Its spectrum must lie in [-1, 1].
    probes
        [N, LANES]. The array is overwritten.

    Attributes
    ----------
    current
        [N, LANES]: T_k(A) z, at the order that has been reached.
    """

    def __init__(self, matrix: sparse.csr_array, probes: Array) -> None:
        starts, columns = (part.astype(np.uint32) for part in (matrix.indptr, matrix.indices))
        self._arrays = (starts, columns, matrix.data.astype(probes.dtype, copy=False))
        self._previous, self.current = np.zeros_like(probes), probes
        self._moments = [np.einsum("np,np->p", probes, probes, dtype=float)]

    def advance(self) -> None:
        """Raise the order of `current` by one."""
        size, kind, first = len(self.current), self.current.dtype.type, len(self._moments) == 1
        sums = np.zeros((count_blocks(size), 2, LANES), kind)
        factor = kind(1 if first else 2)
        over_voxels(
            _chebyshev_step, size, *self._arrays, factor, self.current, self._previous, sums
        )
        self._previous, self.current = self.current, self._previous
        mixed, square = sums.sum(axis=0, dtype=float)
        self._moments.append(mixed if first else 2 * mixed - self._moments[1])
        self._moments.append(2 * square - self._moments[0])

    def moments_up_to(self, steps: int) -> Array:
        """Advance to at least the order `steps`, and return the moments z' T_k(A) z, [k, LANES].

        Every product with A yields two more moments, so k runs from 0 to twice the order reached.
        """
        while len(self._moments) <= 2 * steps:
            self.advance()
        return np.array(self._moments)


@kernel
def _chebyshev_step(
    start: int,
    stop: int,
    row_starts: Array,
    columns: Array,
    values: Array,
    factor: float,
    current: Array,
    previous: Array,
    sums: Array,
) -> None:
    """Replace `previous` by `factor` A `current` - `previous`, for a range of voxels.

    Both are [N, LANES], and `row_starts`, `columns` and `values` are A in CSR form. `sums` is
    [``count_blocks(N)``, 2, LANES]. For each `BLOCK` voxels, it gets the result's inner products
    with `current` and with itself. So `start` must be a multiple of `BLOCK`, and `stop` a multiple
    or N, as `over_voxels` gives them.
    """
    zero = splat(values.dtype.type(0))
    for first in range(start, stop, BLOCK):
        mixed = square = zero
        position = np.uint64(row_starts[first])
        for row in range(np.uint64(first), np.uint64(min(first + BLOCK, stop))):
            total, end = zero, row_starts[row + np.uint64(1)]
            while position < end:  # quicker than a range, for so few
                total += values[position] * get(current, columns[position])
                position += np.uint64(1)
            total = factor * total - get(previous, row)
            put(previous, row, total)
            mixed += total * get(current, row)
            square += total * total
        put(sums[first // BLOCK], 0, mixed)
        put(sums[first // BLOCK], 1, square)
