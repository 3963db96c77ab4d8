"""How often does each ANOVA map pass 0.999 on the Haxby runs, when the labels mean nothing?

Each run's eight blocks are dealt at random to the cells of a 2 x 2 design.
Run it as ``python -m benchmarks.shuffled_anova``.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.yardstick.data import haxby
from nipype_spatialvb import analysis
from nipype_spatialvb.analysis._regions import Region
from nipype_spatialvb.design import Basis, Experiment, anova_model, effect_names
from nipype_spatialvb.estimators.vb import RegionSettings
from nipype_spatialvb.machine import use_threads

FACTORS = ("A", "B")
CELLS = {f"block{n}": (str(n % 2), str(n // 2 % 2)) for n in range(8)}


def shuffled(seed: int) -> list[list[float]]:
    """For each effect: the percentage of voxels that pass, and whether the whole slice does."""
    rng, runs, events = np.random.default_rng(seed), list(map(haxby, range(12))), []
    for run in runs:
        pairs = zip(run.events.conditions, rng.permutation(list(CELLS)), strict=True)
        events.append(
            replace(run.events, conditions=tuple(replace(c, name=str(n)) for c, n in pairs))
        )
    timings = [run.timing for run in runs]
    design = analysis.specify_design(
        Experiment(events, timings, Basis(), factors=FACTORS, cells=CELLS)
    )
    region = Region([run.space.to_values(run.volumes) for run in runs], runs[0].space)
    full, *reduced = (
        region.fit(anova_model(design, effect), RegionSettings()).evidence.contributions
        for effect in (None, *effect_names(FACTORS))
    )
    limit = np.log(999)
    return [[100 * np.mean(full - r > limit), np.sum(full - r) > limit] for r in reduced]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shuffles", type=int, default=30)
    with use_threads(1):
        results = np.array([shuffled(seed) for seed in range(parser.parse_args().shuffles)])
    print(
        "| Effect | Voxels passing, % | Worst shuffle, % | Shuffles with any | Whole slice passes |"
    )
    print("|---" * 5 + "|")
    for effect, (voxels, whole) in zip(
        effect_names(FACTORS), results.transpose(1, 2, 0), strict=True
    ):
        print(
            f"| {effect} | {voxels.mean():.2f} | {voxels.max():.2f} "
            f"| {np.mean(voxels > 0):.2f} | {whole.mean():.2f} |"
        )
