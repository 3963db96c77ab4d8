"""The normal distribution function, for vectors in single precision."""

from math import erfc, exp, log
from typing import Any

import numpy as np

from ...compute import at_least, exp2, kernel
from ...simd import splat

_TO_BITS = -0.5 / log(2)
_LEAST_BITS = np.float32(-64)
_LEAST = np.float32(2.0**-64)
"""A smaller tail is 0, which avoids denormal numbers."""


def _tail_polynomial() -> tuple[float, ...]:
    """Interpolate the normal tail by a polynomial, and return its coefficients, highest first.

    The tail beyond z, over t exp(-z^2 / 2), is a smooth function of t = 4 / (4 + z).
    """
    t = 0.625 + 0.375 * np.cos(np.pi * (np.arange(9) + 0.5) / 9)
    tails = [erfc(z / 2**0.5) / 2 * exp(z * z / 2) for z in 4 / t - 4]
    return tuple(np.linalg.solve(np.vander(t), tails / t).round(10).tolist())


_TAIL_POLYNOMIAL = _tail_polynomial()


@kernel
def normal_cdf(z: Any) -> Any:
    """Return the standard normal distribution function of each lane of the vector `z`.

    It has about five correct digits, also far into the lower tail.
    """
    size = at_least(z, 0.0 - z)
    t = 4.0 / (4.0 + size)
    total = _TAIL_POLYNOMIAL[0] * t + _TAIL_POLYNOMIAL[1]
    for coefficient in _TAIL_POLYNOMIAL[2:]:
        total = total * t + coefficient
    tail = total * t * (exp2(at_least(_TO_BITS * z * z, splat(_LEAST_BITS))) - _LEAST)
    is_positive = at_least(z / (size + 1e-30), splat(np.float32(0)))
    return tail + is_positive * (1.0 - 2.0 * tail)
