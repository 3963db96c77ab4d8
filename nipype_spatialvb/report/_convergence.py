"""Plots of how a fit converged."""

import numpy as np

from ..records import Array, Fit, Sampling
from ._plot import COLOURS, GREY, Line, Plot, plot

MAX_TRACES = 8
"""The most regressors, and the most chains, whose traces are drawn."""
_MAX_POINTS = 300


def convergence_plots(fit: Fit) -> list[Plot]:
    """Plot a sampler's traces, or else each iteration's largest change and any free energy."""
    if fit.sampling:
        return [_trace_plot(fit.sampling)] if fit.sampling.traces else []
    record = fit.convergence
    if not record.changes:
        return []
    iterations = np.arange(1, len(record.changes) + 1)
    lines = _line_with_dots(iterations, np.nan_to_num(record.changes, nan=1e16).clip(1e-16, 1e16))
    if tolerance := fit.settings.get("tolerance"):
        ends = np.array([0.5, len(iterations) + 0.5])
        lines.append(Line(ends, np.full(2, tolerance), GREY, "tolerance", "dashed"))
    plots = [plot(lines, "iteration", "largest change", log=True)]
    if len(record.free_energies) > 1:
        gaps = np.abs(np.subtract(record.free_energies[:-1], record.free_energies[-1]))
        label = "distance from the final free energy (nats)"
        lines = _line_with_dots(iterations[: len(gaps)], np.maximum(gaps, 1e-6))
        plots.append(plot(lines, "iteration", label, log=True))
    return plots


def _line_with_dots(x: Array, y: Array) -> list[Line]:
    """Return a line through the points, and a dot at each."""
    return [Line(x, y), Line(x, y, style="dots")]


def _trace_plot(sampling: Sampling) -> Plot:
    """Plot each chain's spatial precisions by sweep, with a line at the end of the burn-in."""
    traces = np.array(sampling.traces)[:, :MAX_TRACES, :MAX_TRACES]
    sweeps = sampling.sweeps - sampling.trace_step * np.arange(len(traces))[::-1]
    shown = slice(None, None, 1 + len(traces) // _MAX_POINTS)
    lines = [
        Line(sweeps[shown], trace[shown], COLOURS[chain], f"chain {chain + 1}", "thin")
        for chain in range(traces.shape[1])
        for trace in traces[:, chain].T
    ]
    label = "spatial precision of each regressor"
    return plot(lines, "sweep", label, log=True, edges=[max(sampling.sweeps // 2, sweeps[0])])
