"""The `kernel` decorator for hot loops, and the compiled steps that many kernels share."""

from ..simd import at_least, single, split
from ._cache_folder import share_kernels_in
from ._envelope import Envelope, eliminate_within, envelope_from, substitute_within
from ._exponents import exp2
from ._kernel import kernel
from ._lanes import (
    combine,
    eliminate,
    entry,
    fetch_next,
    invert_root,
    load,
    log_inverse_determinant,
    new_strip,
)
from ._random import fill_normal
