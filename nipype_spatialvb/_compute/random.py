"""Random numbers in bulk."""

import numpy as np

from .._records.arrays import Array
from .compile import kernel
from .threads import side_by_side

_STREAM = 2**15


def fill_normal(out: Array, rng: np.random.Generator) -> None:
    """`out` is contiguous. A large one has fixed pieces, so the number of threads is no matter."""
    flat = out.reshape(-1)
    if len(flat) <= _STREAM:
        _fill(flat, rng)
        return
    pieces = np.array_split(flat, 2 * -(-len(flat) // (4 * _STREAM)))
    streams = (np.random.SFC64(seed) for seed in rng.integers(2**63, size=(len(pieces), 2)))
    pairs = list(zip(pieces, map(np.random.Generator, streams), strict=True))
    side_by_side(lambda pair: _fill(*pair), pairs)


@kernel
def _fill(out: Array, rng: np.random.Generator) -> None:
    """The same numbers as NumPy's, a little sooner."""
    for index in range(len(out)):
        out[index] = rng.standard_normal()
