"""The report of a model comparison."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from ..inference._comparison import Comparison, ModelRow
from ._html import embed, render
from ._slices import ColourScale, SliceView

_SHOWN_ABOVE = 0.95


def render_comparison(comparison: Comparison) -> str:
    regions = [list(rows) for _, rows in groupby(comparison.rows, lambda row: row.region)]
    view = SliceView(next(iter(comparison.fits.values())).bold, [])
    scale = ColourScale("autumn", _SHOWN_ABOVE, 1, "pseudo-probability")
    maps = []
    for name, values in zip(comparison.fits, comparison.pseudo_probabilities(), strict=True):
        shown = values > _SHOWN_ABOVE
        figure = embed(view.draw(np.where(shown, values, np.nan), scale)) if shown.any() else None
        maps.append((name, int(shown.sum()), figure))
    return render(
        "comparison",
        warnings=comparison.warnings,
        regions=[(rows, embed(_evidence_bars(rows))) for rows in regions],
        maps=maps,
        shown_above=_SHOWN_ABOVE,
    )


def _evidence_bars(rows: list[ModelRow]) -> Figure:
    figure = Figure(figsize=(11, 0.8 + 0.35 * len(rows)), layout="constrained")
    axes = figure.subplots()
    lowest = min(row.log_evidence for row in rows)
    heights = [row.log_evidence - lowest for row in rows]
    axes.barh(range(len(rows)), heights, xerr=[2 * row.standard_error for row in rows])
    axes.set_yticks(range(len(rows)), [row.model[:40] for row in rows], parse_math=False)
    axes.set_xlabel("log evidence above the lowest (nats)")
    axes.invert_yaxis()
    return figure
