"""Run the worked example, and redraw its pictures: ``python -m tests.docs.haxby DATA_FOLDER``."""

import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from matplotlib.figure import Figure

from tests.docs.examples import ROOT, examples_in, run_examples
from tests.support.files import load_map

TR, SHIFT_IN_SCANS = 2.5, 2
LAGS = np.arange(-4, 12)
CREDIT = "Data: Haxby et al. 2001, through PyMVPA. CC BY-SA 3.0."
STATMAP = "results/{}contrast-houses_stat-{}_statmap.nii.gz"


def block_averages(runs):
    """Around the supplied onsets: the slice's mean signal in percent, and the fitted design."""
    mask, signal, model = load_map("results/mask.nii.gz") > 0, [], []
    for number, run in enumerate(runs, 1):
        series = load_map(run / "bold_1slice.nii.gz")[mask].mean(axis=0)
        design = np.loadtxt(f"results/run-{number:02d}_design.tsv", skiprows=1, usecols=range(8))
        onsets = np.loadtxt(run / "bold_events.tsv", skiprows=1, usecols=0)
        scans = np.rint(onsets / TR).astype(int)[:, None] + LAGS
        signal.append(100 * series[scans] / series.mean())
        task = design.sum(axis=1)
        model.append([task[scans], task[scans - SHIFT_IN_SCANS]])
    return np.mean(signal, axis=(0, 1)), *np.mean(model, axis=(0, 2))


def draw_timing(runs):
    signal, moved, supplied = block_averages(runs)
    gain, baseline = np.polyfit(moved, signal, 1)
    figure = Figure((7, 3.4), layout="constrained")
    axes, times = figure.subplots(), LAGS * TR
    axes.axvspan(0, 22.5, color="0.93", label="The block, as supplied")
    axes.plot(times, signal - baseline, "ko-", label="Measured")
    axes.plot(times, gain * supplied, "--", color="tab:red", label="Model, onsets as supplied")
    axes.plot(times, gain * moved, color="tab:blue", label="Model, onsets 5 s earlier")
    axes.set(xlabel="Start of the scan, in seconds from the supplied onset", ylabel="Signal, %")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def draw_maps():
    def slice_of(path):
        values = nib.as_closest_canonical(nib.load(path)).get_fdata()[..., 0].T
        return np.ma.masked_equal(values, 0)

    panels = {
        "Raw estimate, with no spatial prior": STATMAP.format("", "raweffect"),
        "Effect map": STATMAP.format("", "effect"),
        "Findings: false discovery rate 0.05": STATMAP.format("", "findings"),
        "Findings: joint error rate 0.05": STATMAP.format("joint/", "findings"),
    }
    mean = slice_of("results/mean.nii.gz")
    width, height, _ = nib.load("results/mean.nii.gz").header.get_zooms()
    style = {"origin": "lower", "aspect": height / width, "interpolation": "nearest"}
    figure = Figure((8, 4.9), layout="constrained")
    grid = figure.subplots(2, 2)
    for axes, (title, path) in zip(grid.flat, panels.items(), strict=True):
        axes.imshow(mean, cmap="gray", vmin=0, vmax=1.8 * mean.max(), **style)
        colours = axes.imshow(slice_of(path), cmap="RdBu_r", vmin=-4, vmax=4, **style)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.colorbar(colours, ax=grid, shrink=0.7, label="Houses minus faces, % of the global mean")
    return figure


def draw_pictures(names, folder):
    """In the folder in which the page was run, with the `names` that its Python defined."""
    for name, figure in (("timing", draw_timing(names["runs"])), ("maps", draw_maps())):
        figure.supxlabel(CREDIT, fontsize=7, color="0.4", x=0.99, ha="right")
        figure.savefig(folder / f"haxby-{name}.png", dpi=110)


def main():
    data = Path(sys.argv[1]).absolute()
    with TemporaryDirectory() as scratch, chdir(scratch):
        Path("haxby").symlink_to(data)
        run_examples(examples_in("haxby.md"), names := {})
        draw_pictures(names, ROOT / "docs/figures")


if __name__ == "__main__":
    main()
