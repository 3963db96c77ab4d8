"""The report of one fit."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._records.fit import StoredFit
from ..inference._results import ContrastResult
from ..io._summary import summarise
from ._diagnostics import convergence_figure, design_figure
from ._html import embed, render
from ._slices import ColourScale, SliceView

_MAX_TABLE_ROWS = 25
_METHOD_MAPS = {
    "smoothness": ("viridis_r", "FWHM (mm)"),
    "coupling": ("viridis", "coupling"),
    "arorder": ("viridis", "AR order"),
    "aicorder": ("viridis", "AR order"),
}


def render_report(stored: StoredFit, results: Iterable[ContrastResult], graph: str | None) -> str:
    return render(
        "fit",
        graph,
        summary=summarise(stored),
        contrasts=[_contrast_section(stored, result) for result in results],
        maps=list(_method_maps(stored)),
        design=embed(design_figure(stored.design)),
        convergence=embed(convergence_figure(stored.fit)),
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
        "ppm_figure": embed(view.draw(passed, probability_scale)),
        "effect_figure": embed(view.draw(effect, effect_scale)),
    }


def _method_maps(stored: StoredFit) -> Iterator[tuple[str, str]]:
    for name, (colours, label) in _METHOD_MAPS.items():
        if (values := stored.fit.maps.get(name)) is not None:
            top = stored.fit.ar_coefficients.shape[1] if "order" in name else values.max()
            scale = ColourScale(colours, 0, float(top) or 1.0, label)
            yield name, embed(SliceView(stored.bold, []).draw(values, scale))
