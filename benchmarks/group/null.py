"""How often is there a finding where there is no effect?"""

from dataclasses import replace

import numpy as np

from nipype_spatialvb.inference import Contrast
from nipype_spatialvb.records import Array, GroupDesign, GroupMaps

from ..yardstick.findings import CONTROLS, RATE
from .methods import finders, one_sample
from .samples import SOURCES, some_of, wager, wager_covariates

CASES = ["mean,12", "mean,20", "mean,30", "covariate,30", "groups,8,22", "groups,14,6"]
_NOISIER = 3


def _null_case(source: str, case: str, seed: int) -> tuple[GroupMaps, GroupDesign, Array]:
    kind, *sizes = case.split(",")
    n, rng = sum(map(int, sizes)), np.random.default_rng([seed, *map(int, sizes)])
    if kind == "covariate":  # the real maps, with their real mean
        values = rng.permutation(wager_covariates()[:, seed % 2])[:n]
        design = GroupDesign(("mean", "x"), np.column_stack([np.ones(n), values - values.mean()]))
        return some_of(wager(), rng.permutation(30)[:n]), design, np.array([0, 1.0])
    maps = SOURCES[source](n, rng)
    if kind == "mean":
        return maps, one_sample(n), np.ones(1)
    groups = np.repeat([0, 1], list(map(int, sizes)))
    effects = maps.effects * np.where(groups, 1, _NOISIER).astype(np.float32)[:, None]
    design = GroupDesign(("a", "b"), np.eye(2)[groups], tuple("ab"[own] for own in groups))
    return replace(maps, effects=effects), design, np.array([1.0, -1])


def report_null(source: str, seeds: range, cases: list[str]) -> None:
    """Of two groups, the first has three times the SD of the second."""
    print("| Design | `fdr`, % | `joint`, % |\n|---|---|---|")
    for case in cases:
        hits = np.zeros(len(CONTROLS))
        for seed in seeds:
            maps, design, row = _null_case(source, case, seed)
            own, contrast = finders(maps, design), Contrast("c", row[None], False)
            if own["fdr"].p_value(contrast) <= RATE:  # or else nothing is found
                hits += [finder.find(contrast).found.any() for finder in own.values()]
        print(f"| {case} | {' | '.join(f'{100 * n / len(seeds):.1f}' for n in hits)} |", flush=True)
