"""The report: one HTML page with its figures inside."""

import io
import warnings
from base64 import b64encode
from collections.abc import Iterable
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from .._records.fit import StoredFit
from ..inference._results import ContrastResult
from ..io._summary import summarise
from ._diagnostics import convergence_figure, design_figure
from ._slices import ColourScale, SliceView

_MAX_TABLE_ROWS = 25


def render_report(stored: StoredFit, results: Iterable[ContrastResult]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.jinja").render(
        summary=summarise(stored),
        contrasts=[_contrast_section(stored, result) for result in results],
        smoothness=_smoothness_figure(stored),
        design=_embed(design_figure(stored.design)),
        convergence=_embed(convergence_figure(stored.fit)),
    )


def _contrast_section(stored: StoredFit, result: ContrastResult) -> dict[str, Any]:
    view, ppm = SliceView(stored.bold, result.peaks), result.ppm
    passed = np.where(result.thresholded > 0, ppm.probability, np.nan)
    probability_scale = ColourScale("autumn", result.probability, 1, "posterior probability")
    # Of several rows, show the one with the largest effect at each voxel.
    effect = np.take_along_axis(ppm.effect, np.abs(ppm.effect).argmax(axis=0)[None], axis=0)[0]
    limit = float(np.percentile(np.abs(effect), 99.95)) or 1.0
    effect_scale = ColourScale("RdBu_r", -limit, limit, f"effect ({stored.bold.effect_units})")
    return result.summary() | {
        "rows": [
            [term for term in zip(row, stored.design.regressors, strict=True) if term[0]]
            for row in result.contrast.weights.tolist()
        ],
        "peaks": result.peaks[:_MAX_TABLE_ROWS],
        "n_peaks": len(result.peaks),
        "ppm_figure": _embed(view.draw(passed, probability_scale)),
        "effect_figure": _embed(view.draw(effect, effect_scale)),
    }


def _smoothness_figure(stored: StoredFit) -> str | None:
    if (widths := stored.fit.maps.get("smoothness")) is None:
        return None
    scale = ColourScale("viridis_r", 0, float(widths.max()) or 1.0, "FWHM (mm)")
    return _embed(SliceView(stored.bold, []).draw(widths, scale))


def _embed(figure: Figure) -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has the full name
        figure.savefig(stream, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(stream.getvalue()).decode()
