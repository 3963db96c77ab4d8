"""Figures 4, 5, 6 and 8 of Penny, Flandin and Trujillo-Barreto 2007 (Human Brain Mapping 28:275).

The face study's onsets are replaced by 104 random ones in 351 scans.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from nipype_spatialvb.analysis._regions import Region
from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.vb import RegionSettings, VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.records import Array, Condition, Design, Events, RunDesign
from nipype_spatialvb.simulation._images import gaussian_blob
from nipype_spatialvb.simulation._noise import ar_noise

SIDES, N_SCANS, LOG_999 = (1, 2, 3, 4, 5), 351, np.log(999)
Test = Callable[[Region], float]


def face_regressors(basis: str) -> Array:
    onsets = 4.5 * np.sort(np.random.default_rng(0).choice(152, 104, replace=False))
    events = Events("faces", (Condition("face", onsets, np.zeros(104), np.ones(104)),))
    design = design_from_events(
        Experiment([events], [Timing(N_SCANS, 2)], Basis(basis), orthogonalization="none")
    )
    return design.runs[0].task


def model(task: Array) -> Design:
    run = RunDesign(task, np.ones((len(task), 1)), ("constant",))
    return Design(tuple(map(str, range(task.shape[1]))), (run,))


def square(side: int) -> Volume:
    return Volume(np.ones((side, side, 1), bool), np.eye(4))


def log_bayes_factor(task: Array, rival: Array, prior: str, summary: str, region: Region) -> float:
    settings = RegionSettings(prior=prior, ar_order=0, region_summary=summary)
    first, second = (region.fit(model(x), settings).evidence.total for x in (task, rival))
    return first - second


def detections(
    tests: dict[str, Test], signal: Array, sd: float, repeats: int, fwhm: float = np.inf
) -> None:
    """Print how often each test passes 0.999, by size of the cluster."""
    for name, test in tests.items():
        shares = []
        for side in SIDES:
            indices, rng = square(side).indices(), np.random.default_rng(side)
            clean = np.outer(signal, gaussian_blob(indices, indices.mean(axis=0), fwhm))
            regions = (Region([rng.normal(clean, sd)], square(side)) for _ in range(repeats))
            shares.append(np.mean([test(region) > LOG_999 for region in regions]))
        print(f"| {name} | {' | '.join(f'{share:.2f}' for share in shares)} |", flush=True)


def heading(title: str) -> None:
    print(f"\n| {title} | {' | '.join(str(side**2) for side in SIDES)} |\n" + "|---" * 6 + "|")


def figure_4(repeats: int) -> None:
    space, task = square(8), np.arange(100)[:, None] // 10 % 2
    x, y, _ = space.indices().T
    labels = {"1 class": 0 * x, "2 classes": x // 4, "3 classes": x // 3}
    profiles = {name: 0.2 + 0.3 * classes for name, classes in labels.items()}
    print("| Figure 4: share of wins |", " | ".join([*labels, "`gmrf` |\n"]) + "|---" * 5 + "|")
    for name, profile in (profiles | {"smooth": 0.8 * (x + y) / 14}).items():
        wins = np.zeros(4)
        for rng in map(np.random.default_rng, range(repeats)):
            series = 0.5 + 0.5 * task + ar_noise(space, 100, profile[None], rng)
            fits = [
                estimate_vb(
                    FitInput([series], model(task), space, tissue_labels=classes),
                    VBSettings(
                        prior="gmrf", ar_order=1, ar_prior="gmrf" if classes is None else "tissue"
                    ),
                )
                for classes in (*labels.values(), None)
            ]
            wins[np.argmax([fit.evidence.total for fit in fits])] += 1 / repeats
        print(f"| Truth: {name} | {' | '.join(f'{share:.2f}' for share in wins)} |", flush=True)


def figure_5(repeats: int) -> None:
    task = face_regressors("canonical")
    heading("Figure 5, by voxels")
    for label, size, snr in (("SNR 0.2", 1, 0.2), ("SNR 0.1", 1, 0.1), ("No signal", 0, 0.2)):
        tests = {
            f"{label}, `{prior}`": partial(log_bayes_factor, task, task[:, :0], prior, "voxels")
            for prior in ("gmrf", "laplacian", "shrinkage")
        }
        detections(tests, size * task, task.std() / snr, repeats)


def figure_6(repeats: int) -> None:
    task = face_regressors("canonical")
    heading("Figure 6, by voxels")
    for snr in (0.4, 0.2):
        tests = {
            f"SNR {snr}, {summary}": partial(log_bayes_factor, task, task[:, :0], "gmrf", summary)
            for summary in ("voxels", "mean", "eigenvariate")
        }
        detections(tests, task, task.std() / snr, repeats, fwhm=2)


def figure_8(repeats: int) -> None:
    informed, bins = face_regressors("canonical+time+dispersion"), face_regressors("fir")
    undershooting = bins @ [0.02, 0.55, 1, 0.7, 0.2, -0.3, -0.6, -0.6, -0.4, -0.15]
    projected = informed @ np.linalg.lstsq(informed - informed.mean(axis=0), undershooting)[0]
    heading("Figure 8, by voxels")
    for label, signal, snr in (
        ("SNR 0.6", undershooting, 0.6),
        ("SNR 0.3", undershooting, 0.3),
        ("No undershoot", projected, 0.6),
    ):
        tests = {
            f"{label}, {name}": partial(log_bayes_factor, task, informed, "gmrf", "voxels")
            for name, task in (("not nested", bins), ("nested", np.hstack([informed, bins])))
        }
        detections(tests, signal, undershooting.std() / snr, repeats)


FIGURES = {4: figure_4, 5: figure_5, 6: figure_6, 8: figure_8}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=int, nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--repeats", type=int, default=100)
    arguments = parser.parse_args()
    with use_threads(1):
        for number in arguments.figures:
            FIGURES[number](arguments.repeats)
