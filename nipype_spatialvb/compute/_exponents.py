"""Powers of two for the vectors of `simd`. A call of exp or log would take one lane at a time."""

from math import factorial, log
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ..simd import LANES, Vector
from ._compile import kernel

_SINGLE = Vector(types.float32)
_INTS, _LONGS = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 64))
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_SERIES = tuple(log(2) ** power / factorial(power) for power in range(6, -1, -1))


@intrinsic
def single(typing: Any, vector: Any) -> Any:
    return _SINGLE(vector), lambda _, builder, __, values: builder.fptrunc(*values, _FLOATS)


@intrinsic
def at_least(typing: Any, vector: Any, floor: Any) -> Any:
    """The larger of each pair; a NaN in `vector` stays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments[::-1])

    return vector(vector, vector), generate


@intrinsic
def split(typing: Any, vector: Any) -> Any:
    """Doubles as m 2^k, with |m| from 1 to 2; both m and k are in single precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _LONGS)
        cleared = builder.and_(bits, _all(_LONGS, ~(0x7FF << 52)))
        mantissa = builder.bitcast(
            builder.or_(cleared, _all(_LONGS, 1023 << 52)), arguments[0].type
        )
        high = builder.trunc(builder.lshr(bits, _all(_LONGS, 52)), _INTS)
        power = builder.sub(builder.and_(high, _all(_INTS, 0x7FF)), _all(_INTS, 1023))
        parts = builder.fptrunc(mantissa, _FLOATS), builder.sitofp(power, _FLOATS)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_SINGLE, 2)(Vector(types.float64)), generate


@intrinsic
def _nearest_power(typing: Any, vector: Any) -> Any:
    """The nearest whole k, and 2^k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.fptosi(builder.fadd(arguments[0], _all(_FLOATS, 127.5)), _INTS)
        whole = builder.sitofp(builder.sub(biased, _all(_INTS, 127)), _FLOATS)
        power = builder.bitcast(builder.shl(biased, _all(_INTS, 23)), _FLOATS)
        return context.make_tuple(builder, signature.return_type, (whole, power))

    return types.UniTuple(_SINGLE, 2)(_SINGLE), generate


@kernel
def exp2(vector: Any) -> Any:
    """2^x in single precision, for x from -126 to 127."""
    whole, power = _nearest_power(vector)
    rest = vector - whole
    total = _SERIES[0] * rest + _SERIES[1]
    for coefficient in _SERIES[2:]:
        total = total * rest + coefficient
    return total * power


def _all(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * LANES)
