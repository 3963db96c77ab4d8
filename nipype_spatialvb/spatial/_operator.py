"""The spatial precision matrix D of a prior, applied to images."""

import numpy as np
from scipy import sparse

from .._compute.compile import kernel
from .._compute.threads import over_voxels
from .._records.arrays import Array


class SpatialOperator:
    """D = `factor` to the `power` 1 or 2. A square is never formed: two sparse passes are less."""

    def __init__(self, factor: sparse.csr_array, power: int = 1) -> None:
        self.factor = factor
        self.power = power
        self.n_voxels = int(factor.shape[0])
        self.diagonal: Array = factor.diagonal() if power == 1 else factor.power(2).sum(axis=1)
        self._arrays = (
            factor.indptr.astype(np.uint32),
            factor.indices.astype(np.uint32),
            factor.data,
        )

    def apply(self, images: Array) -> Array:
        """D times each row of `images`, [K, N]."""
        for _ in range(self.power):
            product = np.empty_like(images)
            over_voxels(_multiply, self.n_voxels, *self._arrays, images, product)
            images = product
        return images


@kernel
def _multiply(
    start: int,
    stop: int,
    row_starts: Array,
    columns: Array,
    values: Array,
    images: Array,
    out: Array,
) -> None:
    # Four images share each read of the matrix; a short last group repeats its last image.
    last = len(images) - 1
    for a in range(0, len(images), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for row in range(np.uint64(start), np.uint64(stop)):
            sum_a = sum_b = sum_c = sum_d = 0.0
            for position in range(row_starts[row], row_starts[row + np.uint64(1)]):
                value, column = values[position], columns[position]
                sum_a += value * images[a, column]
                sum_b += value * images[b, column]
                sum_c += value * images[c, column]
                sum_d += value * images[d, column]
            out[a, row], out[b, row], out[c, row], out[d, row] = sum_a, sum_b, sum_c, sum_d
