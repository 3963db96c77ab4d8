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
    title: str
    caption: str
    mosaic: Picture | None
    level: str | None = None
    """In place of the picture, if the map is the same everywhere."""


def noise_maps(stored: StoredFit, slicer: Painter) -> Iterator[NoiseMap]:
    for title, *texts, values in _maps(stored):
        label, caption = map(rewording(stored.bold.space), texts)
        finite = values[np.isfinite(values)]
        if not len(finite):
            continue
        if np.ptp(finite) <= 1e-6 * np.abs(finite).max():
            yield NoiseMap(title, caption, None, f"{label}: {finite[0]:.3g}")
        else:
            scale = ColourScale.spanning(MAGNITUDE, values, label)
            yield NoiseMap(title, caption, slicer.mosaic(values, scale, SLICES))


def _maps(stored: StoredFit) -> Iterator[tuple[str, str, str, Array]]:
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
    for name, own in reversed(list(METHODS[fit.method].maps.items())):  # diagnostics come last
        if own.title and name in fit.maps:
            yield own.title, own.scale_label, own.caption, fit.maps[name].astype(float)
