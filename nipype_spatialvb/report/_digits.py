"""Numbers rounded once, so that the tables and the viewer show the same digits."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..records import Array

_MAX_DIGITS = 6


class Rounded(NamedTuple):
    """Whole numbers, of which the values are `effect` and `sd` times ten to the `exponent`."""

    effect: Array
    sd: Array
    exponent: Array


def round_effects(effect: Array, sd: Array) -> Rounded:
    """The SD to two significant digits, or to units, and the effect to the same place."""

    def magnitude(values: Array) -> Array:
        return np.asarray(np.floor(np.log10(np.maximum(values, 1e-100))))

    largest = magnitude(np.maximum(np.abs(effect), sd))
    exponent = np.maximum(np.minimum(magnitude(sd) - 1, 0), largest + 1 - _MAX_DIGITS)
    step = 10.0**exponent
    return Rounded(
        *(np.rint(part).astype(np.int32) for part in (effect / step, sd / step, exponent))
    )


def format_effect(effect: float, sd: float) -> str:
    *digits, exponent = map(int, round_effects(np.array(effect), np.array(sd)))
    return " ± ".join(f"{Decimal(number).scaleb(exponent):g}" for number in digits)


def format_interval(effect: float, lower: float, upper: float) -> list[str]:
    """All three to the place of the SD that the interval implies."""
    rounded = round_effects(np.array([effect, lower, upper]), np.full(3, (upper - lower) / 4))
    pairs = zip(rounded.effect.tolist(), rounded.exponent.tolist(), strict=True)
    return [f"{Decimal(number).scaleb(exponent):g}" for number, exponent in pairs]


def format_probability(value: float) -> str:
    thousandths = round(1000 * value)
    return {0: "< 0.001", 1000: "> 0.999"}.get(thousandths, f"{thousandths / 1000:.3f}")
