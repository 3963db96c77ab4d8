"""Tables 1 and 2 and the sensitivity curves of Teng, Nathoo and Johnson's SVARO paper.

Replicates are added until there are enough, or the time is up.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from benchmarks.prior_samples import sample_laplacian_prior
from nipype_spatialvb import ConvergenceWarning
from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.mcmc import GibbsSettings, SvaroSettings
from nipype_spatialvb.estimators.mcmc._estimate import estimate_mcmc
from nipype_spatialvb.estimators.mcmc._ising import swendsen_wang_pass
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.records import Array, Condition, Design, Events, Fit, RunDesign
from nipype_spatialvb.simulation._images import ellipsoid_space
from nipype_spatialvb.simulation._noise import ar_noise

SPACE = ellipsoid_space((54, 65, 1))
INDICES = SPACE.indices()
N_SCANS, NOISE_PRECISION, SPARSITY, SMOOTHNESS = 351, 0.1, -0.2, 0.3
PEAK = 0.21
"""Of SPM's regressor for one brief event."""
METHODS, TOP_SHARES = ("svaro", "mcmc", "vb"), (0.1, 0.05)
LEVELS = np.append(np.arange(0.9, 0.995, 0.01), 0.999)
PAPER = {
    1: [(0.478, 0.030, 0.001), (1.13, 1.35, 5.09), (1.99, 1.38, 5.10)],
    2: [(0.502, 0.031, 0.003), (0.99, 0.97, 0.54), (1.67, 0.98, 0.49)],
}


class Truth(NamedTuple):
    """One simulation's design, effect and AR images, and the highest lag that SVARO may use."""

    matrix: Array
    effects: Array
    ar: Array
    highest_lag: int


class Score(NamedTuple):
    """One fit's results. `errors` are the MSEs of the effect, the intercept and the first lag."""

    errors: Array
    lpml: float
    seconds: float
    sensitivity: Array
    """[top shares, levels]."""


def make_truth(simulation: int, precision: float) -> Truth:
    """Draw the truth of simulation 1, whose lags vary by voxel, or 2, whose noise is AR(1)."""
    rng = np.random.default_rng(simulation)
    onsets = np.sort(rng.choice(np.arange(0, 2 * N_SCANS - 10, 4.5), 104, replace=False))
    events = Events("faces", (Condition("faces", onsets, np.zeros(104), np.ones(104)),))
    task = design_from_events(Experiment([events], [Timing(N_SCANS, 2.0)], Basis())).runs[0].task
    effects = np.array(
        [level + sample_laplacian_prior(SPACE, precision, rng) for level in (0, 100)]
    )
    matrix = np.column_stack([PEAK * task, np.ones(N_SCANS)])
    if simulation == 1:
        return Truth(matrix, effects, selected_lags(rng), 8)
    return Truth(
        matrix, effects, np.clip(sample_laplacian_prior(SPACE, 400, rng), -0.9, 0.9)[None], 12
    )


def selected_lags(rng: np.random.Generator) -> Array:
    """Draw stable AR coefficients, [8, voxels], with an Ising field to pick each lag's voxels."""
    graph, indicators = SPACE.graph().adjacency, np.zeros((8, len(INDICES)), np.int8)
    field = np.full(len(INDICES), SPARSITY)
    for image in indicators:
        for _ in range(200):
            swendsen_wang_pass(graph.indptr, graph.indices, field, SMOOTHNESS, image, rng)
    ar = np.ones(indicators.shape)
    for voxel, included in enumerate(indicators.T):
        # The paper does not say what it does about explosive draws.
        while np.abs(np.roots(np.append(1, -ar[:, voxel]))).max() >= 0.98:
            ar[:, voxel] = included * rng.normal(0, 20**-0.5, 8)
    return ar


def fit(method: str, series: Array, truth: Truth, sweeps: int, seed: int) -> Fit:
    """Fit by SVARO, or with an AR(1) model by ``mcmc`` or ``vb``."""
    design = Design(("faces", "mean"), (RunDesign(truth.matrix, truth.matrix[:, :0], ()),))
    if method == "vb":
        settings = VBSettings(prior="loreta", ar_prior="loreta", ar_order=1)
        return estimate_vb(FitInput([series], design, SPACE), settings)
    shared = {"prior": "loreta", "chains": 1, "max_iterations": sweeps, "seed": seed}
    ising = {"ising_sparsity": (SPARSITY,), "ising_smoothness": (SMOOTHNESS,)}
    sampler = (
        GibbsSettings(ar_prior="loreta", ar_order=1, **shared)
        if method == "mcmc"
        else SvaroSettings(ar_order=truth.highest_lag, **ising, **shared)
    )
    return estimate_mcmc(FitInput([series], design, SPACE), sampler)


def replicate(truth: Truth, sweeps: int, seed: int) -> list[Score]:
    """Add fresh noise to the truth, and score each method's fit."""
    noise = ar_noise(SPACE, N_SCANS, truth.ar, np.random.default_rng([seed, truth.highest_lag]))
    series, scores = truth.matrix @ truth.effects + noise / np.sqrt(NOISE_PRECISION), []
    for method in METHODS:
        start = time.perf_counter()
        result = fit(method, series, truth, sweeps, seed)
        seconds = time.perf_counter() - start
        misses = np.vstack(
            [result.mean - truth.effects, result.ar_coefficients[0, 0] - truth.ar[0]]
        )
        sensitivity = []
        for threshold in np.quantile(truth.effects[0], 1 - np.array(TOP_SHARES)):
            ppm = ndtr((result.mean[0] - threshold) / np.sqrt(result.covariance[0]))
            sensitivity.append((ppm[truth.effects[0] > threshold] > LEVELS[:, None]).mean(axis=1))
        lpml = result.sampling.lpml if result.sampling else np.nan
        scores.append(Score((misses**2).mean(axis=1), lpml, seconds, np.array(sensitivity)))
    return scores


def average(replicates: list[list[Score]]) -> list[Score]:
    """Average each method's scores over the replicates."""
    by_method = zip(*replicates, strict=True)
    return [Score(*(np.mean(v, axis=0) for v in zip(*each, strict=True))) for each in by_method]


def print_table(simulation: int, scores: list[Score]) -> None:
    """Print SVARO's errors, and the others' as percentages of those, beside the paper's."""
    print(f"\n| Table {simulation} | Effect | Intercept | First lag | LPML | Seconds |")
    print("|---" * 6 + "|")
    for method, score, paper in zip(METHODS, scores, PAPER[simulation], strict=True):
        if method == METHODS[0]:
            cells = [f"{a:.4f} ({b:.3f})" for a, b in zip(score.errors, paper, strict=True)]
        else:
            ratios = score.errors / scores[0].errors
            cells = [f"{100 * a:.0f} % ({100 * b:.0f})" for a, b in zip(ratios, paper, strict=True)]
        lpml = "" if np.isnan(score.lpml) else f"{score.lpml:,.0f}"
        print(f"| `{method}` | {' | '.join(cells)} | {lpml} | {score.seconds:.1f} |")


def draw(results: dict[int, list[Score]], path: Path) -> None:
    """Save a figure of each method's sensitivity against the probability threshold."""
    figure = Figure(figsize=(11, 3), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True).reshape(2, 2)
    for (simulation, scores), pair in zip(results.items(), panels, strict=True):
        for row, axes in enumerate(pair):
            for method, score, style in zip(METHODS, scores, ("-", "--", ":"), strict=True):
                axes.plot(LEVELS, score.sensitivity[row], style, label=method)
            title = f"Simulation {simulation}, top {100 * TOP_SHARES[row]:g} %"
            axes.set(title=title, xlabel="probability threshold")
    panels[0, 0].set_ylabel("sensitivity")
    panels[0, 0].legend()
    figure.savefig(path, dpi=90, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--sweeps", type=int, default=2000, help="the paper has 20,000")
    parser.add_argument("--precision", type=float, default=10, help="of the true effect images")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)

    truths = {number: make_truth(number, arguments.precision) for number in PAPER}
    scores: dict[int, list[list[Score]]] = {number: [] for number in PAPER}
    start = time.monotonic()
    with use_threads(arguments.threads):
        for count in range(1, arguments.replicates + 1):
            for number, truth in truths.items():
                scores[number].append(replicate(truth, arguments.sweeps, count))
            minutes = (time.monotonic() - start) / 60
            if minutes * (count + 1) / count > arguments.minutes:
                break
    print(f"{count} replicates of {len(INDICES):,} voxels, in {minutes:.0f} minutes")
    results = {number: average(replicates) for number, replicates in scores.items()}
    for number, result in results.items():
        print_table(number, result)
    if arguments.figure:
        draw(results, arguments.figure)


if __name__ == "__main__":
    main()
