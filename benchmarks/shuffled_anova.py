"""How often is each ANOVA effect found in the Haxby runs, when the labels mean nothing?

Each run's eight blocks are dealt at random to the cells of a 2 x 2 design.
Run it as ``python -m benchmarks.shuffled_anova``.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.yardstick.data import haxby
from benchmarks.yardstick.methods import prepared
from nipype_spatialvb import analysis
from nipype_spatialvb.design import Basis, Experiment, effect_names
from nipype_spatialvb.estimators.vb import RegionSettings
from nipype_spatialvb.machine import use_threads

FACTORS = ("A", "B")
CELLS = {f"block{n}": (str(n % 2), str(n // 2 % 2)) for n in range(8)}
_LIMIT = np.log(999)


def shuffled(seed: int, n_runs: int) -> list[list[float]]:
    """Run the ANOVA of one shuffle.

    For each effect it returns whether it is found, whether any voxel's evidence passes 0.999, and
    whether the whole slice's does.
    """
    rng, events = np.random.default_rng(seed), []
    runs = [haxby(int(number)) for number in rng.permutation(12)[:n_runs]]
    for run in runs:
        pairs = zip(run.events.conditions, rng.permutation(list(CELLS)), strict=True)
        events.append(
            replace(run.events, conditions=tuple(replace(c, name=str(n)) for c, n in pairs))
        )
    timings = [run.timing for run in runs]
    design = analysis.specify_design(
        Experiment(events, timings, Basis(), factors=FACTORS, cells=CELLS)
    )
    result = analysis.anova(prepared(runs), design, RegionSettings(), {})
    return [
        [row.found, (result.maps[row.effect] > _LIMIT).any(), row.log_bayes_factor > _LIMIT]
        for row in result.effects
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shuffles", type=int, default=200)
    parser.add_argument("--runs", type=int, default=12)
    arguments = parser.parse_args()
    with use_threads(1):
        results = [shuffled(seed, arguments.runs) for seed in range(arguments.shuffles)]
    print("| Effect | Found, % | Any voxel's pseudo-PPM over 0.999, % | The whole slice's, % |")
    print("|---" * 4 + "|")
    for effect, shares in zip(effect_names(FACTORS), 100 * np.mean(results, axis=0), strict=True):
        print(f"| {effect} | {' | '.join(f'{share:.1f}' for share in shares)} |")
