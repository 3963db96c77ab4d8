"""Findings against a known truth, for one subject or a group.

A finding is false unless the true effect at its own voxel has the sign found.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from nipype_spatialvb.geometry import Mesh, Volume
from nipype_spatialvb.inference import Contrast
from nipype_spatialvb.inference._true_counts import true_at_least
from nipype_spatialvb.inference.findings import Finder, Source
from nipype_spatialvb.records import Array, FindingOptions

from .effects import true_effect
from .methods import KERNELS

RATES, RATE = (0.01, 0.05, 0.2), 0.05
ONLY_ROW = Contrast("only", np.eye(1), multivariate=False)


class Noise(Protocol):
    """Data with no effect, to which one can be added."""

    space: Mesh | Volume
    standard_error: float
    """Of the median voxel's unsmoothed estimate."""
    freedom: int

    def source(self, effect: Array) -> Source:
        """Return what `Finder` needs of these data, with `effect` added."""

    def classical_t(self, effect: Array, fwhm: float | None) -> Array:
        """Return the usual analysis's t map with `effect` added, after smoothing by `fwhm` mm."""


class Trial(NamedTuple):
    """The results of one analysis of a planted effect."""

    counts: dict[str | float, tuple[int, int]]
    """True and false findings: at each rate of `fdr`, for ``joint``, and for ``classical``."""
    n_covered: int
    """Findings at RATE whose 90 % interval holds the truth."""
    is_bound_too_high: bool
    bound: int
    """The sum of the clusters' ``true_at_least``."""
    kernels: Array
    """[kernels, 2, thresholds]: true and false voxels above each of `_T_THRESHOLDS`."""


_T_THRESHOLDS = np.geomspace(0.5, 30, 800)


def benjamini_hochberg(t: Array, freedom: int) -> Array:
    """Mark the voxels of a t map that pass a two-sided false discovery rate of `RATE`."""
    return stats.false_discovery_control(2 * stats.t.sf(np.abs(t), freedom)) <= RATE


def trial(noise: Noise, case: str, seed: int) -> Trial:
    """Plant one case in the noise, and count what each procedure finds.

    The rates share the draws of the lowest one, to save time.
    """
    truth = noise.standard_error * true_effect(noise.space, case, np.random.default_rng([seed, 2]))
    source = noise.source(truth)
    finders = {rate: Finder(source, FindingOptions(error_rate=rate), seed) for rate in RATES}
    (effect,), (variance,) = finders[RATE].posterior_maps(ONLY_ROW.weights)
    score, tally = finders[RATES[0]].calibrate(ONLY_ROW, shown=effect)
    is_open = _open_rates(finders)
    found = {rate: is_open[rate] & (score > tally.limit("fdr", rate)) for rate in RATES}
    found["joint"] = is_open[RATE] & (score > tally.limit("joint", RATE))
    is_true = effect * truth > 0
    counts = {name: _true_and_false(voxels, is_true) for name, voxels in found.items()}

    t_maps = [noise.classical_t(truth, fwhm) for fwhm in (None, *KERNELS)]
    passed = benjamini_hochberg(t_maps[0], noise.freedom)
    counts["classical"] = _true_and_false(passed, t_maps[0] * truth > 0)
    kernels = [[_above(np.abs(t[(t * truth > 0) == side])) for side in (1, 0)] for t in t_maps]

    limits, excesses, total = tally.false_limits("fdr", RATE), [0], 0
    for side in (found[RATE] & (effect > 0), found[RATE] & (effect < 0)):
        if side.any():
            clusters = noise.space.select(side).connected_sets()
            bounds = true_at_least(score[side], clusters, limits)
            excesses.extend(bounds - np.bincount(clusters, is_true[side]))
            total += bounds.sum()
    covered = found[RATE] & ((effect - truth) ** 2 < 1.645**2 * variance)
    return Trial(counts, covered.sum(), max(excesses) > 0, total, np.array(kernels))


def _open_rates(finders: dict[float, Finder]) -> dict[float, bool]:
    """Tell whether the whole mask passes at each rate. If it does at one, it does above that."""
    is_open, passed = {}, False
    for rate, finder in finders.items():
        is_open[rate] = passed = passed or finder.passes(finder.p_value(ONLY_ROW))
    return is_open


def _true_and_false(found: Array, is_true: Array) -> tuple[int, int]:
    return np.count_nonzero(found & is_true), np.count_nonzero(found & ~is_true)


def _above(values: Array) -> Array:
    """Count the values that reach each of `_T_THRESHOLDS`."""
    return len(values) - np.searchsorted(np.sort(values), _T_THRESHOLDS)


def best_kernel(trials: Sequence[Trial], share: float) -> float:
    """Return the most true voxels that one kernel and threshold find within a mean false share."""
    true, false = np.moveaxis([trial.kernels for trial in trials], 2, 0)
    shares = np.mean(false / np.maximum(true + false, 1), axis=0)
    return true.mean(axis=0)[shares <= share].max(initial=0)


def row_of(trials: Sequence[Trial]) -> list[str]:
    """Summarise one case's trials as the cells of the table of `report_strict`."""
    true, shares = {}, {}
    for name in trials[0].counts:
        n_true, n_false = np.transpose([trial.counts[name] for trial in trials])
        true[name], shares[name] = n_true.mean(), n_false / np.maximum(n_true + n_false, 1)
    n_found = sum(sum(trial.counts[RATE]) for trial in trials)
    same_share = best_kernel(trials, shares[RATE].mean())
    return [
        ", ".join(f"{shares[rate].mean():.3f}" for rate in RATES),
        f"{stats.sem(shares[RATE]):.3f}",
        ", ".join(f"{true[rate]:.0f}" for rate in RATES),
        ", ".join(f"{true[RATE] / max(n, 1):.2f}" for n in (same_share, best_kernel(trials, RATE))),
        f"{true['classical']:.0f} ({shares['classical'].mean():.3f})",
        f"{100 * np.mean(shares['joint'] > 0):.0f}",
        f"{100 * np.mean([trial.is_bound_too_high for trial in trials]):.0f}",
        f"{np.mean([trial.bound for trial in trials]):.0f}",
        f"{100 * sum(trial.n_covered for trial in trials) / max(n_found, 1):.0f}",
    ]


def report_strict(noise_of: Callable[[int], Noise], seeds: range, cases: Sequence[str]) -> None:
    """Print the findings' false share, power and coverage for each planted case."""
    trials = defaultdict(list)
    for seed in seeds:
        noise = noise_of(seed)
        for case in cases:
            trials[case].append(trial(noise, case, seed))
    print(
        "| Planted | False share | Its SE | True voxels | Over the best kernel "
        "| Benjamini-Hochberg | `joint` errs, % | Bound errs, % | Bound | Coverage, % |"
    )
    print("|---" * 10 + "|")
    for case in cases:
        print(f"| {' | '.join([case.replace(',', ', '), *row_of(trials[case])])} |", flush=True)
