"""The reports of analyses by evidence."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from .._records.arrays import Array
from .._records.bold import BoldInfo
from ..inference._anova import EffectRow
from ..inference._comparison import Comparison
from ..inference._models import ModelRow
from ..inference._responses import Response
from ._html import embed, render
from ._slices import ColourScale, SliceView

Responses = Mapping[str, Mapping[str, Response]]
"""By basis set, then by condition."""


def render_comparison(comparison: Comparison, graph: str | None) -> str:
    bold = next(iter(comparison.fits.values())).bold
    maps = dict(zip(comparison.fits, comparison.pseudo_probabilities(), strict=True))
    sections = _regions(comparison.rows), _maps(bold, maps, 0.95)
    notes = [note for stored in comparison.fits.values() for note in stored.design.notes]
    return _page("Model comparison", graph, bold, notes, comparison.warnings, *sections)


def render_anova(
    bold: BoldInfo,
    rows: Sequence[EffectRow],
    maps: Mapping[str, Array],
    notes: Sequence[str],
    warnings: list[str],
    graph: str | None,
) -> str:
    probabilities = {name: expit(values) for name, values in maps.items()}
    return _page(
        "Bayesian ANOVA", graph, bold, notes, warnings, [], _maps(bold, probabilities, 0.999), rows
    )


def render_bases(
    rows: Sequence[ModelRow],
    responses: Mapping[str, Responses],
    bold: BoldInfo,
    notes: Sequence[str],
    warnings: list[str],
    graph: str | None,
) -> str:
    regions = _regions(rows)
    for region, by_set in zip(regions, responses.values(), strict=True):
        region["responses"] = embed(_response_figure(by_set, bold.effect_units))
    return _page("Comparison of basis sets", graph, bold, notes, warnings, regions, [])


def _page(
    title: str,
    graph: str | None,
    bold: BoldInfo,
    notes: Sequence[str],
    warnings: list[str],
    regions: Any,
    maps: Any,
    effects: Sequence[EffectRow] = (),
) -> str:
    return render(
        "evidence",
        graph,
        title=title,
        runs=bold.runs,
        notes=list(dict.fromkeys((*bold.notes, *notes))),
        warnings=warnings,
        regions=regions,
        maps=maps,
        effects=effects,
    )


def _regions(rows: Sequence[ModelRow]) -> list[dict[str, Any]]:
    groups = [list(group) for _, group in groupby(rows, lambda row: row.region)]
    return [
        {"rows": rows, "bars": embed(_evidence_bars(rows)), "responses": None} for rows in groups
    ]


def _maps(bold: BoldInfo, maps: Mapping[str, Array], level: float) -> list[tuple[Any, ...]]:
    view, scale = SliceView(bold, []), ColourScale("autumn", level, 1, "pseudo-probability")
    sections = []
    for name, values in maps.items():
        shown = values > level
        figure = embed(view.draw(np.where(shown, values, np.nan), scale)) if shown.any() else None
        sections.append((name, level, int(shown.sum()), figure))
    return sections


def _evidence_bars(rows: list[ModelRow]) -> Figure:
    figure = Figure(figsize=(11, 0.8 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    lowest = min(row.log_evidence for row in rows)
    axes.barh(
        range(len(rows)),
        [row.log_evidence - lowest for row in rows],
        xerr=[2 * row.standard_error for row in rows],
        color=["#d98e04" if row.log_bayes_factor == 0 else "#52789c" for row in rows],
    )
    axes.set_yticks(range(len(rows)), [row.model[:40] for row in rows], parse_math=False)
    axes.set_xlabel("log evidence above the lowest (nats)")
    axes.invert_yaxis()
    return figure


def _response_figure(by_set: Responses, units: str) -> Figure:
    columns = min(len(by_set), 4)
    n_rows = -(-len(by_set) // columns)
    figure = Figure(figsize=(11, 0.7 + 2.4 * n_rows), layout="constrained")
    panels = figure.subplots(n_rows, columns, sharey=True, squeeze=False).ravel()
    for axes, (name, by_condition) in zip(panels, by_set.items(), strict=False):
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.set_title(name, fontsize=10)
        lines = [axes.plot(item.times, item.mean)[0] for item in by_condition.values()]
        for line, (times, mean, sd) in zip(lines, by_condition.values(), strict=True):
            band = mean - 1.96 * sd, mean + 1.96 * sd
            axes.fill_between(times, *band, color=line.get_color(), alpha=0.15, linewidth=0)
    for axes in panels[len(by_set) :]:
        axes.remove()
    figure.supxlabel("seconds from the onset", fontsize=10)
    figure.supylabel(units, fontsize=10)
    legend = figure.legend(lines, [name[:30] for name in by_condition], loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
