"""Figures 4, 5, 6 and 8 of Penny, Flandin and Trujillo-Barreto 2007 (Human Brain Mapping 28:275).

The face study's onsets are replaced by 104 random ones in 351 scans.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nipype_spatialvb.analysis._regions import Region
from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.vb import RegionSettings, VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.options import GammaPrior
from nipype_spatialvb.records import Array, Condition, Design, Events, RunDesign
from nipype_spatialvb.simulation._images import gaussian_blob
from nipype_spatialvb.simulation._noise import ar_noise

SIDES, N_SCANS, LOG_999 = (1, 2, 3, 4, 5), 351, np.log(999)
INFORMED = "canonical+time+dispersion"
READINGS: dict[str, Callable[[Array, float], float]] = {
    "sd": lambda signal, snr: signal.std() / snr,
    "variance": lambda signal, snr: signal.std() / snr**0.5,
    "rms": lambda signal, snr: np.mean(signal**2) ** 0.5 / snr,
    "event-peak": lambda signal, snr: 1 / snr,  # the response to one event peaks at 1
    "series-peak": lambda signal, snr: np.abs(signal).max() / snr,
}
"""The noise's SD under each reading of a signal-to-noise ratio. The paper states the first."""
Test = Callable[[Region], float]


class Case(NamedTuple):
    """What a cluster holds: a time course, its spatial FWHM in voxels, and the noise's SD."""

    signal: Array
    noise_sd: float
    fwhm: float = np.inf
    null: Array | None = None
    """The signal when there is nothing to find."""


def face_regressors(basis: str) -> Array:
    """Return the regressors of the 104 events under this basis set, [scans, functions]."""
    onsets = 4.5 * np.sort(np.random.default_rng(0).choice(152, 104, replace=False))
    events = Events("faces", (Condition("face", onsets, np.zeros(104), np.ones(104)),))
    design = design_from_events(
        Experiment([events], [Timing(N_SCANS, 2)], Basis(basis), orthogonalization="none")
    )
    return design.runs[0].task


def model(task: Array) -> Design:
    """Make a design of these task regressors and a constant."""
    run = RunDesign(task, np.ones((len(task), 1)), ("constant",))
    return Design(tuple(map(str, range(task.shape[1]))), (run,))


def square(side: int) -> Volume:
    """Make a square slice of `side` by `side` voxels."""
    return Volume(np.ones((side, side, 1), bool), np.eye(4))


def log_bayes_factor(task: Array, rival: Array, prior: str, summary: str, region: Region) -> float:
    """Return the region's log evidence with the regressors `task`, less that with `rival`."""
    settings = RegionSettings(prior=prior, ar_order=0, region_summary=summary)
    first, second = (region.fit(model(x), settings).evidence.total for x in (task, rival))
    return first - second


def sensitivity(test: Test, case: Case, side: int, repeats: int) -> float:
    """Return how often the test passes a probability of 0.999 in a square cluster."""
    indices, rng = square(side).indices(), np.random.default_rng(side)
    clean = np.outer(case.signal, gaussian_blob(indices, indices.mean(axis=0), case.fwhm))
    regions = (Region([rng.normal(clean, case.noise_sd)], square(side)) for _ in range(repeats))
    return float(np.mean([test(region) > LOG_999 for region in regions]))


def uniform_effect(reading: str) -> tuple[dict[str, Test], Case]:
    """Set up Figure 5, which compares spatial priors on an effect that fills the cluster."""
    task = face_regressors("canonical")
    tests: dict[str, Test] = {
        prior: partial(log_bayes_factor, task, task[:, :0], prior, "voxels")
        for prior in ("gmrf", "laplacian", "shrinkage")
    }
    return tests, Case(task, READINGS[reading](task, 0.2), null=0 * task)


def gaussian_effect(reading: str) -> tuple[dict[str, Test], Case]:
    """Set up Figure 6, which compares summaries of a cluster with a Gaussian blob."""
    task = face_regressors("canonical")
    tests: dict[str, Test] = {
        summary: partial(log_bayes_factor, task, task[:, :0], "gmrf", summary)
        for summary in ("voxels", "mean", "eigenvariate")
    }
    return tests, Case(task, READINGS[reading](task, 0.4), fwhm=2)


def undershoot(reading: str) -> tuple[dict[str, Test], Case]:
    """Set up Figure 8, in which FIR bins must detect an undershoot beyond the informed set."""
    informed, bins = face_regressors(INFORMED), face_regressors("fir")
    signal = bins @ [0.02, 0.55, 1, 0.7, 0.2, -0.3, -0.6, -0.6, -0.4, -0.15]
    projected = informed @ np.linalg.lstsq(informed - informed.mean(axis=0), signal)[0]
    tests: dict[str, Test] = {
        name: partial(log_bayes_factor, task, informed, "gmrf", "voxels")
        for name, task in (("not nested", bins), ("nested", face_regressors(f"{INFORMED}+fir")))
    }
    return tests, Case(signal, READINGS[reading](signal, 0.6), null=projected)


CLUSTERS = {5: uniform_effect, 6: gaussian_effect, 8: undershoot}


def print_row(*cells: str | float) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def print_clusters(figure: int, reading: str, repeats: int) -> None:
    """Print one figure's sensitivities by cluster size, and with no effect if it has that case."""
    tests, case = CLUSTERS[figure](reading)
    print_heading(f"Figure {figure}, by voxels", *(str(side**2) for side in SIDES))
    cases = {reading: case}
    if case.null is not None:
        cases["nothing to find"] = case._replace(signal=case.null)
    for label, variant in cases.items():
        for name, test in tests.items():
            print_row(f"{label}, {name}", *(sensitivity(test, variant, n, repeats) for n in SIDES))


def print_readings(repeats: int) -> None:
    """Print the sensitivities that the paper's text mentions, under each reading of the SNR."""
    points = [
        *((5, "gmrf", 1), (5, "gmrf", 3), (5, "shrinkage", 3)),
        *((6, "voxels", 5), (6, "mean", 5)),
        *((8, "not nested", 1), (8, "not nested", 3), (8, "nested", 3)),
    ]
    print_heading("SNR", *(f"Figure {n}, {name}, {side**2}" for n, name, side in points))
    for reading in READINGS:
        made = {number: make(reading) for number, make in CLUSTERS.items()}
        shares = (sensitivity(made[n][0][k], made[n][1], side, repeats) for n, k, side in points)
        print_row(reading, *shares)


def ar_maps() -> tuple[dict[str, Array], dict[str, Array]]:
    """Return Figure 4's tissue classes, and its true images of the AR(1) coefficient."""
    x, y, _ = square(8).indices().T
    labels = {"1 class": 0 * x, "2 classes": x // 4, "3 classes": x // 3}
    profiles = {name: 0.2 + 0.3 * classes for name, classes in labels.items()}
    return labels, profiles | {"smooth": 0.8 * (x + y) / 14}


def best_ar_prior(profile: Array, seed: int, hyperprior: GammaPrior) -> int:
    """Simulate noise with this AR image, and return the index of the prior with most evidence.

    The three tissue priors come first, and then ``gmrf``.
    """
    space, task = square(8), np.arange(100)[:, None] // 10 % 2
    series = 0.5 + 0.5 * task + ar_noise(space, 100, profile[None], np.random.default_rng(seed))
    settings = partial(VBSettings, prior="gmrf", ar_order=1, ar_hyperprior=hyperprior)
    fits = [
        estimate_vb(
            FitInput([series], model(task), space, tissue_labels=classes),
            settings(ar_prior="gmrf" if classes is None else "tissue"),
        )
        for classes in (*ar_maps()[0].values(), None)
    ]
    return int(np.argmax([fit.evidence.total for fit in fits]))


def print_ar_priors(hyperprior: GammaPrior, repeats: int) -> None:
    """Print Figure 4: how often each AR prior wins, for each true image."""
    labels, profiles = ar_maps()
    print_heading("Figure 4: share of wins", *labels, "`gmrf`")
    for name, profile in profiles.items():
        winners = [best_ar_prior(profile, seed, hyperprior) for seed in range(repeats)]
        print_row(f"Truth: {name}", *np.bincount(winners, minlength=4) / repeats)


def main() -> None:
    parser, figures = argparse.ArgumentParser(description=__doc__), [4, *CLUSTERS]
    parser.add_argument("--figures", type=int, nargs="+", choices=figures, default=figures)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--snr", choices=[*READINGS, "all"], default="sd", help="how to read it")
    parser.add_argument("--ar-scale", type=float, default=VBSettings.ar_hyperprior.scale)
    arguments = parser.parse_args()
    if arguments.snr == "all":
        print_readings(arguments.repeats)
        return
    for number in arguments.figures:
        if number == 4:
            print_ar_priors(GammaPrior(arguments.ar_scale, 0.1), arguments.repeats)
        else:
            print_clusters(number, arguments.snr, arguments.repeats)


if __name__ == "__main__":
    with use_threads(1):
        main()
