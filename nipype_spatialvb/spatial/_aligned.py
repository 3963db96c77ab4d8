"""Arrays that start on a cache line, so that a kernel's vectors never straddle two."""

from math import prod

import numpy as np

from ..records import Array
from ..simd import CACHE_LINE


def empty_aligned(*shape: int) -> Array:
    """Allocate an empty array in single precision that starts on a cache line."""
    size = prod(shape)
    memory = np.empty(size + CACHE_LINE // 4, np.float32)
    return memory[-memory.ctypes.data % CACHE_LINE // 4 :][:size].reshape(shape)
