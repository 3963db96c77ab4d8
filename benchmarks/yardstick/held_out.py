"""Haxby: how well do the effects from some runs predict the others?"""

from collections import defaultdict

import numpy as np

from nipype_spatialvb.design import Basis, Experiment, design_from_events
from nipype_spatialvb.records import Array, Design

from .data import Run, haxby
from .methods import KERNELS, contrasts_of, smoothed_glm


def _design(runs: list[Run]) -> Design:
    return design_from_events(
        Experiment([run.events for run in runs], [run.timing for run in runs], Basis())
    )


def _cleaned(runs: list[Run]) -> tuple[Array, Array]:
    """Return the runs' regressors and unsmoothed data, stacked, less their drift."""
    tasks, series = [], []
    for run, part in zip(runs, _design(runs).runs, strict=True):
        keep = np.eye(part.n_scans) - part.nuisance @ np.linalg.pinv(part.nuisance)
        tasks.append(keep @ part.task)
        series.append(keep @ run.series)
    return np.vstack(tasks), np.vstack(series)


def _split(seed: int, n_fitted: int, shift: float, methods: list[str]) -> dict[str, list[float]]:
    """Fit `n_fitted` random runs by each method and kernel, and score them on the others.

    Each gets the percentages that it explains of the series and of the map of house - face.
    """
    runs = [haxby(int(number), shift) for number in np.random.default_rng(seed).permutation(12)]
    fitted, (task, series) = runs[:n_fitted], _cleaned(runs[n_fitted:])
    design = _design(fitted)
    weights = np.array([{"house": 1, "face": -1}.get(name, 0) for name in design.regressors])
    difference = weights @ np.linalg.lstsq(task, series)[0]
    maps = {}
    for method in methods:
        results = contrasts_of(method, fitted, design, [*design.regressors, "house - face"])
        maps[f"`{method}`"] = np.vstack([result.ppm.effect for result in results])
    for fwhm in KERNELS:
        mean = smoothed_glm(fwhm, fitted, design).mean
        maps[f"{fwhm} mm"] = np.vstack([mean, weights @ mean])
    return {
        name: [_explained(series, task @ effects[:-1]), _explained(difference, effects[-1])]
        for name, effects in maps.items()
    }


def _explained(target: Array, prediction: Array) -> float:
    """Return the percentage of the sum of squares of `target` that `prediction` explains."""
    return float(100 * (1 - np.sum((target - prediction) ** 2) / np.sum(target**2)))


def report_held_out(methods: list[str], seeds: range, shift: float) -> None:
    """Print how well each method, and the best kernel, predict from two and from six runs."""
    columns = defaultdict(list)
    for n_fitted in (2, 6):
        splits = [_split(seed, n_fitted, shift, methods) for seed in seeds]
        means = {name: np.mean([split[name] for split in splits], axis=0) for name in splits[0]}
        means["best kernel"] = np.max([means.pop(f"{fwhm} mm") for fwhm in KERNELS], axis=0)
        for name, values in means.items():
            columns[name] += [f"{value:.1f}" for value in values]
    print(
        "| Method | 2 runs: series | 2 runs: house - face | 6 runs: series | 6 runs: house - face |"
    )
    print("|---|---|---|---|---|")
    for name, cells in columns.items():
        print(f"| {name} | {' | '.join(cells)} |")
