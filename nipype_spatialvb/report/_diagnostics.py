"""Figures of the design and of convergence."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._records.design import Design
from .._records.fit import Fit, Sampling

_MAX_LABELS = 60


def design_figure(design: Design) -> Figure:
    """The runs one below the other; each column is scaled to its largest absolute value."""
    nuisance = list(dict.fromkeys(name for run in design.runs for name in run.nuisance_names))
    blocks = []
    for run in design.runs:
        block = np.zeros((run.n_scans, len(nuisance)))
        block[:, [nuisance.index(name) for name in run.nuisance_names]] = run.nuisance
        blocks.append(np.hstack([run.task, block]))
    matrix, names = np.vstack(blocks), [*design.regressors, *nuisance]
    peaks = np.abs(matrix).max(axis=0)

    figure = Figure(figsize=(11, 5.5), layout="constrained")
    axes = figure.subplots()
    shown = axes.imshow(
        matrix / np.where(peaks > 0, peaks, 1),
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
    )
    ticks = range(0, len(names), -(-len(names) // _MAX_LABELS))
    labels = [names[tick][:40] for tick in ticks]
    axes.set_xticks(
        ticks, labels, rotation=60, ha="right", rotation_mode="anchor", parse_math=False
    )
    axes.set_ylabel("scan")
    axes.axvline(len(design.regressors) - 0.5, color="black")
    for edge in np.cumsum([run.n_scans for run in design.runs])[:-1]:
        axes.axhline(edge - 0.5, color="black", linewidth=0.5)
    figure.colorbar(shown, label="fraction of the column's peak")
    return figure


def convergence_figure(fit: Fit) -> Figure:
    if fit.sampling:
        return _trace_figure(fit.sampling)
    record = fit.convergence
    figure = Figure(figsize=(11, 3), layout="constrained")
    panels = figure.subplots(1, 2 if record.free_energies else 1, squeeze=False)[0]
    iterations = np.arange(1, len(record.changes) + 1)
    panels[0].semilogy(iterations, np.maximum(record.changes, 1e-16), "o-")
    panels[0].set_ylabel("largest change")
    if "tolerance" in fit.settings:
        panels[0].axhline(fit.settings["tolerance"], color="grey", ls="--", label="tolerance")
        panels[0].legend()
    if record.free_energies:
        panels[1].plot(
            iterations, np.subtract(record.free_energies, record.free_energies[-1]), "o-"
        )
        panels[1].set_yscale("symlog", linthresh=1)
        panels[1].set_ylim(top=0.5)
        panels[1].set_ylabel("free energy less its\nfinal value (nats)")
    for axes in panels:
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _trace_figure(sampling: Sampling) -> Figure:
    figure = Figure(figsize=(11, 3), layout="constrained")
    axes, traces = figure.subplots(), np.array(sampling.traces)
    sweeps = sampling.sweeps - sampling.trace_step * np.arange(len(traces))[::-1]
    for chain in range(sampling.chains):
        lines = axes.semilogy(sweeps, traces[:, chain], color=f"C{chain}", linewidth=0.8)
        lines[0].set_label(f"chain {chain + 1}")
    axes.axvspan(0, sampling.sweeps // 2, color="0.92", label="burn-in")
    axes.set(xlabel="sweep", ylabel="spatial precision\nof each regressor")
    axes.set_xlim(0, sampling.sweeps)
    figure.legend(loc="outside right upper")
    return figure
