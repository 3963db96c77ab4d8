"""How often does the 95 % interval of a region's mean hold the planted truth?"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nipype_spatialvb.inference import region_rows

from .data import Run
from .methods import unsmoothed
from .planted import planted_truth

_RADII = (5, 10, 20)


def report_regions(source: Callable[[int], Run], seeds: range) -> None:
    """Print the intervals' coverage, for spheres around the strongest voxel and two others."""
    print(f"| Effect | {' | '.join(f'{radius} mm, %' for radius in _RADII)} |\n|---|---|---|---|")
    held = defaultdict(list)
    for seed in seeds:
        run, rng = source(seed // 4), np.random.default_rng(seed)
        design, _, weak = planted_truth(run, seed, "blobs", "weak", 1)
        voxels = weak[0].argmax(), *rng.choice(np.flatnonzero(weak[0] > 0.1 * weak.max()), 2)
        regions = {
            (radius, number): run.space.distances_from(centre) <= radius
            for number, centre in enumerate(run.space.positions()[list(voxels)])
            for radius in _RADII
        }
        for name, signal in {"none": 0 * weak, "weak": weak, "strong": 4 * weak}.items():
            raw = unsmoothed(run.plus(design.runs[0].task @ signal), design)
            for row in region_rows(raw, np.eye(1), regions, 0):
                truth = signal[0, regions[row.region]].mean()
                held[name, row.region[0]].append(row.lower <= truth <= row.upper)
    for name in ("none", "weak", "strong"):
        print(f"| {name} | {' | '.join(f'{100 * np.mean(held[name, r]):.1f}' for r in _RADII)} |")
