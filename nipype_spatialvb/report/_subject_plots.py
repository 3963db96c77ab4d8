"""Each subject's effect in each cluster: by group, or against the covariate that was tested."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis import GroupAnalysis, GroupContrast
from ..io.group import GroupPlan
from ..records import Array
from ._plot import COLOURS, GREY, Axis, Line, Plot, plot

_CLUSTERS, _MOST_KINDS = 6, 6
_SPREAD, _GOLDEN = 0.2, 0.618034


class _Layout(NamedTuple):
    x: Array
    title: str
    kinds: list[str]
    """The names of the whole numbers of `x`; none for a covariate."""


def subject_plots(
    plan: GroupPlan, found: GroupAnalysis, contrast: GroupContrast
) -> list[tuple[int, Plot, list[str]]]:
    """For the first clusters: the number, the plot, and the subjects that stand out in it."""
    layout = _layout(plan, contrast.result.contrast.weights)
    plots = []
    for cluster in contrast.clusters[:_CLUSTERS]:
        flags = [own.outlier or own.label in cluster.drivers for own in found.subjects]
        named = [own.label for own, flag in zip(found.subjects, flags, strict=True) if flag]
        drawn = _plot(layout, cluster.effects, np.array(flags), f"Mean effect ({plan.units})")
        plots.append((cluster.cluster, drawn, named))
    return plots


def _layout(plan: GroupPlan, weights: Array) -> _Layout:
    design, weighed = plan.design, np.flatnonzero(weights.any(axis=0))
    names, columns = [design.columns[k] for k in weighed], design.matrix[:, weighed]
    values: Any = plan.covariates.get(names[0])
    if values is not None and all(plan.covariates.get(name) is values for name in names):
        is_text = isinstance(values[0], str)
        return _by_kind(values) if is_text else _Layout(np.array(values), names[0], [])
    if design.groups:
        return _by_kind(list(design.groups))
    n_kinds = len(np.unique(columns, axis=0))
    if n_kinds == 1:
        return _by_kind(["all subjects"] * len(columns))
    if n_kinds > _MOST_KINDS:
        if len(names) == 1:
            return _Layout(columns[:, 0], names[0], [])
        return _Layout(design.matrix @ weights[0], "the design, weighted by the contrast", [])
    if len(names) > 1 and np.isin(columns, (0, 1)).all():
        return _by_kind([", ".join(np.array(names)[row > 0]) or "others" for row in columns])
    kinds = [", ".join(f"{value:g}" for value in row) for row in columns]
    return _by_kind(kinds)._replace(title=", ".join(names))


def _by_kind(labels: list[str]) -> _Layout:
    kinds, numbers = np.unique(labels, return_inverse=True)
    return _Layout(numbers.astype(float), "", kinds.tolist())


def _plot(layout: _Layout, effects: Array, flags: Array, y_label: str) -> Plot:
    x, present = layout.x, np.isfinite(effects)
    axis = Axis(-0.5, len(layout.kinds) - 0.5) if layout.kinds else Axis.holding(x.tolist())
    lines = [Line(np.array(axis), np.zeros(2), GREY, style="thin")]
    if layout.kinds:
        for number in np.unique(x[present]):
            mean = np.full(2, effects[present & (x == number)].mean())
            lines.append(Line(number + np.array([-1.5, 1.5]) * _SPREAD, mean, COLOURS[-1]))
        x = x + _SPREAD * (2 * (np.arange(len(x)) * _GOLDEN % 1) - 1)
    elif np.ptp(x[present]) > 0:
        ends = np.array([x.min(), x.max()])
        fitted = np.polynomial.Polynomial.fit(x[present], effects[present], 1)
        lines.append(Line(ends, fitted(ends), COLOURS[-1]))
    for chosen, colour in ((present & ~flags, COLOURS[0]), (present & flags, COLOURS[1])):
        lines += [Line(x[chosen], effects[chosen], colour, style="dots")] * bool(chosen.any())
    drawn = plot(lines, layout.title, y_label, x_range=axis)
    kinds = [(axis.place(number), name) for number, name in enumerate(layout.kinds)]
    return drawn._replace(x_ticks=kinds or axis.ticks)
