"""No signal: how many voxels pass P(effect > 0) = 0.999?"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from .data import Run
from .designs import unrelated_design
from .methods import bayesian, smoothed_glm

Z_999 = 3.0902


def report_null(source: Callable[[int], Run], methods: list[str], seeds: range) -> None:
    """Print the share of voxels that pass under each method, for designs with no effect."""
    passed = defaultdict(list)
    for seed in seeds:
        run = source(seed)
        design = unrelated_design(run, seed)
        estimates = {f"`{method}`": bayesian(method, [run], design) for method in methods}
        estimates["smoothing, 6 mm"] = smoothed_glm(6, [run], design)
        for name, (mean, sd) in estimates.items():
            passed[name].append(100 * np.mean(mean > Z_999 * sd))
    print("| Method | Voxels passing, % | Worst design, % |\n|---|---|---|")
    for name, values in passed.items():
        print(f"| {name} | {np.mean(values):.3f} | {max(values):.3f} |")
