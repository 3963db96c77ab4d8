"""A run's products with its data: in memory, or set aside in slabs of voxels.

A *slab* is a range of consecutive voxels. y is a voxel's series, U holds the run's J nuisance and
task regressors, and "pairs" are the pairs of lags i >= j from 0 to P.
"""

from collections.abc import Iterable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ..blocks import BLOCK_BYTES, StoredArray, copy_aside
from ..machine import BLOCK
from ..packed import n_entries
from ..records import Array

_FEWEST_VOXELS = 4 * BLOCK
"""A full slab has at least so many voxels, so that threads can share it."""


class DataProducts(NamedTuple):
    """The lagged products of a run that involve the voxels' series y.

    They are sums over the scans of y times a delayed regressor, or times y delayed. With them the
    likelihood can be computed for any AR coefficients, without reading the scans again. Products
    that follow from `edges` are not stored, and `DesignProducts.kept_rows` lists those that are.
    """

    cross: Array
    """U'y summed over zero-padded series, for each lag i - j: the `kept_rows` of [(P + 1) J, N].

    With `edges` this holds the same as the products of all pairs, in less memory.
    """
    edges: Array
    """[2 P, N]: y at its first and last P scans."""
    squares: Array
    """[pairs, N]: the lagged products of y with itself, over the scored scans."""

    @classmethod
    def from_rows(cls, rows: Array, order: int) -> "DataProducts":
        """Return views of the three fields in `rows`, where they are stacked in order."""
        first = len(rows) - cls.n_rows(0, order)
        return cls(rows[:first], rows[first : first + 2 * order], rows[first + 2 * order :])

    @staticmethod
    def n_rows(n_kept: int, order: int) -> int:
        """Count the rows of the three fields when stacked, if `cross` has `n_kept` rows."""
        return n_kept + 2 * order + n_entries(order + 1)


def slab_ranges(n_rows: int, n_voxels: int) -> list[slice]:
    """Divide the voxels into slabs that take about `BLOCK_BYTES`, at `n_rows` doubles a voxel."""
    step = max(BLOCK_BYTES // (8 * n_rows) // BLOCK * BLOCK, _FEWEST_VOXELS)
    return [slice(first, min(first + step, n_voxels)) for first in range(0, n_voxels, step)]


class Slabs:
    """A run's `DataProducts`, set aside so that only one slab of voxels is in memory at a time.

    Each of `slabs` is a slice of the voxels and an array [rows, those voxels], in which the three
    fields are stacked as `DataProducts.from_rows` expects for the AR `order`.
    """

    def __init__(self, slabs: Iterable[tuple[slice, Array]], order: int) -> None:
        self._order = order
        self._slabs = [(voxels, copy_aside(rows, float)) for voxels, rows in slabs]
        self.n_voxels = int(self._slabs[-1][0].stop)

    def __iter__(self) -> Iterator[tuple[slice, DataProducts]]:
        """Yield each slab's voxels and products, which are valid until the next is taken."""
        buffer = np.empty(prod(self._slabs[0][1].shape))
        for voxels, slab in self._slabs:
            rows = slab.read_into(buffer) if isinstance(slab, StoredArray) else slab
            yield voxels, DataProducts.from_rows(rows, self._order)
