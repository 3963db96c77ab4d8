"""The maps by which to judge a fit: its noise, its smoothness, and how its chains mixed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..estimators import METHODS
from ..records import Array, StoredFit
from ._colours import MAGNITUDE, ColourScale
from ._painters import Painter, Picture
from ._words import rewording

SLICES = 6
_MAX_LAGS = 3


class NoiseMap(NamedTuple):
    """One diagnostic map of a fit, as the page shows it."""

    title: str
    caption: str
    mosaic: Picture | None
    level: str | None = None
    """The map's value as text, in place of the picture, if it is the same everywhere."""


def noise_maps(stored: StoredFit, painter: Painter) -> Iterator[NoiseMap]:
    """Draw each of a fit's diagnostic maps that has any finite value."""
    for title, *texts, values in _diagnostic_maps(stored):
        label, caption = map(rewording(stored.bold.space), texts)
        finite = values[np.isfinite(values)]
        if not len(finite):
            continue
        if np.ptp(finite) <= 1e-6 * np.abs(finite).max():
            yield NoiseMap(title, caption, None, f"{label}: {finite[0]:.3g}")
        else:
            scale = ColourScale.spanning(MAGNITUDE, values, label)
            yield NoiseMap(title, caption, painter.mosaic(values, scale, SLICES))


def _diagnostic_maps(stored: StoredFit) -> Iterator[tuple[str, str, str, Array]]:
    """Yield the title, scale label, caption and values [N] of each map to draw.

    These are the noise's SD, the first AR coefficients, and the method's maps that have a title.
    """
    fit = stored.fit
    n_runs, order, _ = fit.ar_coefficients.shape
    pooled = f" Averaged over the {n_runs} runs; the NIfTI maps have each." if n_runs > 1 else ""
    what = "what the AR model cannot predict" if order else "the noise"
    label, sd = f"SD ({stored.bold.data_units})", fit.noise_maps["noisesd"].mean(axis=0)
    yield "Noise", label, f"The standard deviation of {what}.{pooled}", sd
    for lag in range(1, min(order, _MAX_LAGS) + 1):
        caption = f"The weight of the noise at lag {lag} in predicting the next scan's.{pooled}"
        caption += f" Only the NIfTI maps go on to lag {order}." if lag == _MAX_LAGS < order else ""
        values = fit.ar_coefficients[:, lag - 1].mean(axis=0)
        yield f"Autocorrelation, lag {lag}", "AR coefficient (no unit)", caption, values
    for name, declared in reversed(list(METHODS[fit.method].maps.items())):  # diagnostics come last
        if declared.title and name in fit.maps:
            yield (
                declared.title,
                declared.scale_label,
                declared.caption,
                fit.maps[name].astype(float),
            )
