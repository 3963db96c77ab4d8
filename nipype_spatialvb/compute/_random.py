"""Random numbers in bulk."""

import numpy as np

from ..records import Array
from ._kernel import kernel


@kernel
def fill_normal(out: Array, rng: np.random.Generator) -> None:
    """Fill the contiguous array `out` with the numbers of ``rng.standard_normal``, but faster."""
    flat = out.reshape(out.size)
    for index in range(len(flat)):
        flat[index] = rng.standard_normal()
