"""Known signal added to the noise."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nipype_spatialvb.geometry import Mesh
from nipype_spatialvb.records import Array, Design
from nipype_spatialvb.simulation._images import gaussian_blob

from .data import Run
from .designs import unrelated_design
from .methods import KERNELS, Estimate, bayesian, smoothed_glm
from .null import Z_999
from .surfaces import plant_on

SHAPES = ("blobs", "spheres", "sheets")
STRENGTHS = {"mixed": (2, 6), "weak": (2, 3), "strong": (4, 6)}
"""Range of the peaks, in median standard errors of the unsmoothed estimate."""
_VOXELS_PER_OBJECT, _VERTICES_PER_OBJECT = 4000, 800


def plant(shape: str, peaks: Array, indices: Array, rng: np.random.Generator) -> Array:
    """Draw an image, [voxels], with a blob, sphere or sheet of each height in `peaks`."""
    image, middle = np.zeros(len(indices)), indices.mean(axis=0)
    for peak in peaks:
        centre = middle + 0.8 * (rng.choice(indices) - middle)
        offsets = indices - centre
        distance = np.linalg.norm(offsets, axis=1)
        if shape == "blobs":
            profile = gaussian_blob(indices, centre, rng.uniform(2.5, 6))
        elif shape == "spheres":
            profile = distance <= rng.uniform(1.5, 4)
        else:
            normal = rng.normal(size=3) * (np.ptp(indices, axis=0) > 0)
            profile = (np.abs(offsets @ normal) < 0.7 * np.linalg.norm(normal)) & (distance < 6)
        image = np.maximum(image, peak * profile)
    return image


def score(estimate: Estimate, truth: Array, unit: Array) -> dict[str, tuple[float, float]]:
    """Give each measure as a numerator and a denominator, to be pooled over seeds.

    `unit` is the median standard error of the unsmoothed estimate.
    """
    (mean, sd), height = estimate, truth / unit
    strong, active = height > height.max() / 2, height > 0.5
    passed, covered = mean > Z_999 * sd, np.abs(mean - truth) < 1.645 * sd
    return {
        "Amplitude": ((mean / unit)[strong].sum(), height[strong].sum()),
        "Coverage": (covered[active].sum(), active.sum()),
        "Found": (passed[strong].sum(), strong.sum()),
        "False": (passed[height < 0.01].sum(), passed.sum()),
    }


def planted_truth(
    run: Run, seed: int, shape: str, strength: str, n_conditions: int
) -> tuple[Design, Array, Array]:
    """Draw a design, and return it with its median standard errors and the effects to add."""
    rng, space = np.random.default_rng([seed, 2]), run.space
    design = unrelated_design(run, seed, n_conditions)
    unit = np.median(smoothed_glm(None, [run], design).sd, axis=1, keepdims=True)
    if isinstance(space, Mesh):
        peaks = np.linspace(*STRENGTHS[strength], space.n_voxels // _VERTICES_PER_OBJECT)
        return design, unit, unit * [plant_on(space, shape, peaks, rng) for _ in unit]
    indices = space.indices()
    peaks = np.linspace(*STRENGTHS[strength], max(len(indices) // _VOXELS_PER_OBJECT, 2))
    return design, unit, unit * [plant(shape, peaks, indices, rng) for _ in range(n_conditions)]


def _case(
    run: Run, seed: int, shape: str, strength: str, n_conditions: int, methods: list[str]
) -> dict[str, dict[str, tuple[float, float]]]:
    """Plant one signal, and score each method and the kernel with the least error."""
    design, unit, truth = planted_truth(run, seed, shape, strength, n_conditions)
    runs = [run.plus(design.runs[0].task @ truth)]

    def error(estimate: Estimate) -> float:
        return float(np.sqrt(np.mean(((estimate.mean - truth) / unit) ** 2)))

    best = min((smoothed_glm(fwhm, runs, design) for fwhm in KERNELS), key=error)
    estimates = {f"`{method}`": bayesian(method, runs, design) for method in methods}
    return {
        name: {"Error": (error(estimate) / error(best), 1), **score(estimate, truth, unit)}
        for name, estimate in (estimates | {"best kernel": best}).items()
    }


def report_planted(
    source: Callable[[int], Run], methods: list[str], seeds: range, cases: list[str]
) -> None:
    """Print each method's scores for each case, which is ``shape,strength,conditions``."""
    print(
        "| Planted | Method | Error | Amplitude | Coverage | Found | False |"
        + "\n|---"
        + "|---" * 6
        + "|"
    )
    for case in cases:
        shape, strength, count = case.split(",")
        totals = defaultdict(lambda: np.zeros((5, 2)))
        for seed in seeds:
            for name, measures in _case(
                source(seed), seed, shape, strength, int(count), methods
            ).items():
                totals[name] += list(measures.values())
        label = f"{shape}, {strength}" + (f", {count} conditions" if count != "1" else "")
        for name, sums in totals.items():
            *ratios, false = sums[:, 0] / np.maximum(sums[:, 1], 1)
            cells = [label, name, *(f"{value:.2f}" for value in ratios), f"{false:.3f}"]
            print(f"| {' | '.join(cells)} |", flush=True)
            label = ""
