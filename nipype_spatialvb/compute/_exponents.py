"""Powers of two for the vectors of `simd`. A call of exp or log would take one lane at a time."""

from math import factorial, log
from typing import Any

from ..simd import nearest_power
from ._kernel import kernel

_SERIES = tuple(log(2) ** power / factorial(power) for power in range(6, -1, -1))


@kernel
def exp2(vector: Any) -> Any:
    """Return 2^x for each lane x of a vector of singles, where x is from -126 to 127."""
    whole, power = nearest_power(vector)
    rest = vector - whole
    total = _SERIES[0] * rest + _SERIES[1]
    for coefficient in _SERIES[2:]:
        total = total * rest + coefficient
    return total * power
