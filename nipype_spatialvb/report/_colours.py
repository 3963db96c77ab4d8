"""The colour scales that turn the values of a map into pictures.

A palette, passed as `stops`, is a string of RGBA colours in hexadecimal, from low to high. A
*shade* is the index of one of the colours that a scale interpolates between them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..records import Array
from ._pictures import indexed_picture

N_SHADES = 127
"""The number of shades in a scale, besides the transparent shade 0. Odd, so that zero has one."""

# Each palette lists evenly spaced stops, in hex: red, green, blue and opacity.
PROBABILITY = "d7191cff ff8c00ff ffff40ff"
SIGNED_OVERLAY = (
    "b0ffffff 30d0ffff 1890ffff 1850f0ff 1030d0b0 70307000 c01010b0 f03000ff ff8000ff ffc820ff "
    "ffff90ff"
)
SIGNED = "12356bff 3f86c0ff a8cee4ff f8f8f8ff f6b596ff d4503eff 740a20ff"
MAGNITUDE = "35155dff 39568cff 22908cff 5cc566ff f8e630ff"
REGION = "20c8e070 20c8e070"
FOUND = "ff8000ff ff8000ff"


def _ramp(stops: str, count: int) -> Array:
    """Interpolate `count` colours between the `stops` of a palette, as RGBA bytes, [count, 4]."""
    colours = np.frombuffer(bytes.fromhex(stops), np.uint8).reshape(-1, 4)
    at = np.linspace(0, len(colours) - 1, count)
    ramp = np.column_stack([np.interp(at, range(len(colours)), part) for part in colours.T])
    return np.asarray(np.rint(ramp).astype(np.uint8))


# Opaque, with a step at zero, so that the smallest finding shows its sign.
FINDINGS = " ".join(
    _ramp(half, N_SHADES).tobytes().hex()
    for half in ("b0ffffff 1890ffff 1838e0ff", "d01010ff ff8000ff ffff90ff")
)


@dataclass(frozen=True)
class ColourScale:
    """A linear map from values between `low` and `high` to the colours of a palette."""

    stops: str
    """The palette: one of this module's constants."""
    low: float
    high: float
    label: str
    """The caption of the colour bar."""
    clipped: tuple[bool, bool] = (False, False)
    """Whether some values lie below `low`, and above `high`."""

    @classmethod
    def spanning(cls, stops: str, values: Array, label: str) -> "ColourScale":
        """Fit a scale with round ends to all but the lowest and highest 0.5 % of `values`."""
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [0.5, 99.5])
        if high - low <= 1e-6 * abs(high):
            low, high = finite.min(), finite.max()
        step = 10 ** (np.floor(np.log10(high - low)) - 1)
        low, high = step * np.floor(low / step), step * np.ceil(high / step)
        return cls(stops, low, high, label, (values.min() < low, values.max() > high))

    @classmethod
    def around_zero(cls, stops: str, values: Array, label: str) -> "ColourScale":
        """Fit a scale that is symmetric about zero to all but the most extreme `values`."""
        limit = float(f"{np.percentile(np.abs(values), 99.98):.2g}") or 1.0
        return cls(stops, -limit, limit, label, (values.min() < -limit, values.max() > limit))

    @cached_property
    def colours(self) -> Array:
        """The RGBA bytes of each shade, [1 + N_SHADES, 4]. Shade 0 is transparent."""
        return np.vstack([np.zeros(4, np.uint8), _ramp(self.stops, N_SHADES)])

    def shades(self, values: Array) -> Array:
        """Convert `values` to indices into `colours`. NaN gets the transparent shade."""
        share = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        shades = 1 + np.rint(share * (N_SHADES - 1))
        if self.stops == FINDINGS:  # its middle shade is a blend of both signs
            shades += np.sign(values) * (shades == 1 + N_SHADES // 2)
        return np.asarray(np.nan_to_num(shades).astype(np.uint8))

    def picture(self, shades: Array) -> str:
        """Draw `shades`, [rows, columns], in this scale's colours, as a data URI."""
        return indexed_picture(shades, self.colours)

    @property
    def bar(self) -> str:
        """The colour bar, as the data URI of a picture that is one pixel high."""
        return self.picture(np.arange(1, N_SHADES + 1, dtype=np.uint8)[None])

    @property
    def ticks(self) -> list[str]:
        """The labels of the bar's low end, middle and high end. A clipped end has ≤ or ≥."""
        values = np.linspace(self.low, self.high, 3)
        values[np.abs(values) < 1e-9 * (self.high - self.low)] = 0
        low, middle, high = (f"{value:.10g}" for value in values)
        return ["≤ " * int(self.clipped[0]) + low, middle, "≥ " * int(self.clipped[1]) + high]
