"""The localizer, where most voxels respond: how much of one half does the other half explain?"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nipype_spatialvb.design import Basis, Experiment, design_from_events

from .data import Run, localizer
from .methods import KERNELS, contrasts_of, smoothed_glm

CONTRASTS = {"audio": (1, 0), "video": (0, 1), "audio - video": (1, -1)}


def _halves(run: Run) -> list[Run]:
    middle, halves = run.timing.n_scans // 2, []
    for first in (0, middle):
        start, conditions = first * run.tr, []
        for own in run.events.conditions:
            # An event just before the half still has a response in it.
            kept = (own.onsets > start - 24) & (own.onsets < start + middle * run.tr)
            parts = own.onsets[kept] - start, own.durations[kept], own.amplitudes[kept]
            conditions.append(type(own)(own.name, *parts))
        events = replace(run.events, conditions=tuple(conditions))
        halves.append(replace(run, volumes=run.volumes[..., first : first + middle], events=events))
    return halves


def explained(methods: list[str]) -> dict[str, np.ndarray]:
    """The mean of 2 e b - e^2, for the estimate e and the other half's unsmoothed estimate b."""
    weights, estimates = np.array(list(CONTRASTS.values())), defaultdict(list)
    for half in _halves(localizer(0)):
        design = design_from_events(Experiment([half.events], [half.timing], Basis()))
        for fwhm in (None, *KERNELS):
            estimates[fwhm].append(weights @ smoothed_glm(fwhm, [half], design).mean)
        for method in methods:
            results = contrasts_of(method, [half], design, list(CONTRASTS))
            estimates[f"`{method}`"].append([own.ppm.effect[0] for own in results])
    other = np.array(estimates[None])[::-1]
    scores = {k: np.mean(2 * other * e - np.square(e), axis=(0, 2)) for k, e in estimates.items()}
    scores["best kernel"] = np.max([scores.pop(fwhm) for fwhm in KERNELS], axis=0)
    scores["no smoothing"] = scores.pop(None)
    return scores


def report_split_half(methods: list[str]) -> None:
    print(f"| Method | {' | '.join(CONTRASTS)} |\n|---|---|---|---|")
    for name, values in explained(methods).items():
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in values)} |")
