"""What the compiled kernels share: compilation, threads and packed matrices."""

from ._compile import kernel
from ._envelope import Envelope, eliminate_within, envelope_from, substitute_within
from ._exponents import at_least, exp2, single, split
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
