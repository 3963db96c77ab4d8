"""What the report shows of one contrast."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis import ContrastResult
from ..inference import Peak
from ..records import Array, StoredFit
from . import _colours
from ._colours import ColourScale
from ._digits import format_effect, format_probability
from ._mosaic import Slicer
from ._viewer import ViewerData

_MAX_WEIGHT_ROWS, _MAX_TERMS = 12, 24
_SLICES, _MARKED_CLUSTERS = 12, 6
_MAX_PICTURE_BYTES = 4_500_000


class Row(NamedTuple):
    """Of the cluster table."""

    peak: Peak
    voxel: int
    place: list[int]
    position: str
    probability: str
    effect: str


def contrast_section(
    stored: StoredFit, result: ContrastResult, slicer: Slicer, viewer: ViewerData, n_peaks: int
) -> dict[str, Any]:
    """With `n_peaks` in the table. Also adds the contrast to `viewer`.

    Of a contrast's several rows, each voxel shows its largest.
    """
    ppm, grid = result.ppm, slicer.grid
    largest = np.abs(ppm.effect).argmax(axis=0)
    effect, variance = (
        np.take_along_axis(rows, largest[None], axis=0)[0] for rows in (ppm.effect, ppm.variance)
    )
    sd, passed = np.sqrt(variance), result.thresholded > 0
    units = f"effect ({stored.effect_units})"
    scales = (
        ColourScale(_colours.PROBABILITY, result.probability, 1, "posterior probability"),
        ColourScale.around_zero(_colours.SIGNED_OVERLAY, effect, units),
    )
    viewer.add(effect, sd, largest, ppm.probability, passed, scales, int(ppm.score.argmax()))

    def table_row(peak: Peak) -> Row:
        tied = np.flatnonzero(ppm.score == peak.score)
        offsets = grid.millimetres(grid.places[tied]) - [peak.x, peak.y, peak.z]
        voxel = int(tied[np.linalg.norm(offsets, axis=1).argmin()])
        text = format_effect(effect[voxel], sd[voxel])
        text += f" (row {largest[voxel] + 1})" if len(ppm.effect) > 1 else ""
        place, probability = grid.places[voxel].tolist(), format_probability(peak.probability)
        return Row(peak, voxel, place, grid.describe(voxel), probability, text)

    rows = list(map(table_row, result.peaks[:n_peaks]))
    strongest = [row.voxel for row in rows if row.peak.peak == 1][:_MARKED_CLUSTERS]
    maps = np.where(passed, ppm.probability, np.nan), effect
    return result.summary() | {
        "terms": [_terms(row, stored) for row in result.contrast.weights[:_MAX_WEIGHT_ROWS]],
        "rows": rows,
        "n_peaks": len(result.peaks),
        "strongest": strongest,
        "scales": scales,
        "mosaics": [
            slicer.mosaic(values, scale, _SLICES, strongest)
            for values, scale in zip(maps, scales, strict=True)
        ]
        if slicer.n_bytes < _MAX_PICTURE_BYTES
        else None,
    }


def _terms(weights: Array, stored: StoredFit) -> str:
    names = stored.design.regressors
    terms = [f"{weights[k]:+.3g} \u00d7 {names[k]}" for k in np.flatnonzero(weights)]
    more = [f"and {len(terms) - _MAX_TERMS} more"] if len(terms) > _MAX_TERMS else []
    return "  ".join(terms[:_MAX_TERMS] + more)
