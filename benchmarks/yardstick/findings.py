"""Do findings hold their error rates, and how much do they find?"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from nipype_spatialvb import analysis
from nipype_spatialvb.geometry import Mesh, Volume
from nipype_spatialvb.inference import Contrast
from nipype_spatialvb.inference.findings import Finder
from nipype_spatialvb.records import Array, ContrastOptions, Design, FindingOptions, StoredFit

from .data import Run
from .designs import unrelated_design
from .methods import KERNELS, Estimate, fitted, smoothed_glm, unsmoothed
from .planted import planted_truth

CONTROLS, RATE = ("fdr", "joint"), 0.05
_FAINTEST = 0.4
"""In standard errors. A blob is cut off there, so that it has an edge."""
_PEER_KERNEL = 6


def found_by_control(stored: StoredFit) -> dict[str, Array]:
    asked = {own: ContrastOptions(contrasts=["c0"], control=own) for own in CONTROLS}
    return {f"`{k}`": next(analysis.contrast(stored, v)).findings.found for k, v in asked.items()}


def _classical(estimate: Estimate, freedom: int) -> dict[str, Array]:
    p = 2 * stats.t.sf(np.abs(estimate.mean[0] / estimate.sd[0]), freedom)
    adjusted = {"Benjamini-Hochberg": stats.false_discovery_control(p), "Bonferroni": p * len(p)}
    return {name: values <= RATE for name, values in adjusted.items()}


def _freedom(design: Design) -> int:
    run = design.runs[0]
    return run.n_scans - run.task.shape[1] - run.nuisance.shape[1]


def report_null_findings(source: Callable[[int], Run], seeds: range, peer: bool) -> None:
    """The share of analyses with any finding."""
    hits = defaultdict(list)
    for seed in seeds:
        run = source(seed // 4)  # so that every run meets every kind of design
        design = unrelated_design(run, seed)
        finder = Finder(unsmoothed(run, design), run.space, FindingOptions())
        # Nothing is found unless the whole mask passes, so most designs need no full fit.
        sets = {f"`{control}`": np.zeros(1) for control in CONTROLS}
        if finder.passes(finder.p_value(Contrast("c0", np.eye(1), multivariate=False))):
            sets = found_by_control(fitted("adaptive", [run], design))
        if peer:
            sets |= _classical(smoothed_glm(_PEER_KERNEL, [run], design), _freedom(design))
        for name, voxels in sets.items():
            hits[name].append(voxels.any())
    is_block = np.array(seeds) % 2 == 1
    print("| Control | All, % | Events, % | Blocks, % |\n|---|---|---|---|")
    for name, values in hits.items():
        shares = [100 * np.mean(values, where=where) for where in (True, ~is_block, is_block)]
        print(f"| {name} | {' | '.join(f'{share:.1f}' for share in shares)} |")


class Truth(NamedTuple):
    active: Array
    near: Array
    """Within one voxel of an active one. Any other is false."""

    @classmethod
    def of(cls, active: Array, space: Mesh | Volume) -> "Truth":
        if isinstance(space, Mesh):
            return cls(active, active | (space.graph().adjacency @ active > 0))
        grown = ndimage.binary_dilation(space.to_volume(active), np.ones((3, 3, 3)))
        return cls(active, space.to_values(grown))

    def tally(self, found: Array) -> tuple[float, float, float]:
        """True voxels, the false share, and whether any is false."""
        false = np.count_nonzero(found & ~self.near)
        return np.count_nonzero(found & self.active), false / max(found.sum(), 1), false > 0


def oracle(scores: Sequence[Array], truths: Sequence[Truth]) -> Array:
    """The most true voxels that one threshold finds at a false share, and a joint rate, of RATE."""
    limits, tallies = np.arange(2, 12, 0.02), []
    for score, truth in zip(scores, truths, strict=True):
        true, false, found = (
            np.count_nonzero(kept) - np.searchsorted(np.sort(score[kept]), limits)
            for kept in (truth.active, ~truth.near, np.ones_like(truth.near))
        )
        tallies.append([true, false / np.maximum(found, 1), false > 0])
    true, *rates = np.mean(tallies, axis=0)
    return np.array([true[own <= RATE].max(initial=0) for own in rates])


def report_planted_findings(source: Callable[[int], Run], seeds: range, cases: list[str]) -> None:
    """Each case is ``shape,strength,1``. The peer's thresholds follow its best kernel."""
    print(
        "| Planted | `fdr`: false share | found / best kernel | `joint`: any false, % "
        "| found / best kernel | Benjamini-Hochberg: false share | Bonferroni: any false, % |"
    )
    print("|---" * 7 + "|")
    for case in cases:
        shape, strength, _ = case.split(",")
        truths, scores, tallies = [], defaultdict(list), defaultdict(list)
        for seed in seeds:
            run = source(seed)
            design, unit, signal = planted_truth(run, seed, shape, strength, 1)
            signal *= signal > _FAINTEST * unit
            truths.append(truth := Truth.of(signal[0] > 0, run.space))
            runs = [run.plus(design.runs[0].task @ signal)]
            sets = found_by_control(fitted("adaptive", runs, design))
            for fwhm in (None, *KERNELS):
                estimate = smoothed_glm(fwhm, runs, design)
                scores[fwhm].append(np.abs(estimate.mean[0] / estimate.sd[0]))
                sets |= {(k, fwhm): v for k, v in _classical(estimate, _freedom(design)).items()}
            for name, found in sets.items():
                tallies[name].append(truth.tally(found))
        oracles = {fwhm: oracle(own, truths) for fwhm, own in scores.items()}
        best = [
            max(oracles, key=lambda fwhm, index=index: oracles[fwhm][index]) for index in (0, 1)
        ]
        means = {name: np.mean(values, axis=0) for name, values in tallies.items()}
        fdr, joint = means["`fdr`"], means["`joint`"]
        print(
            f"| {shape}, {strength} | {fdr[1]:.3f} | {fdr[0] / oracles[best[0]][0]:.2f} "
            f"| {100 * joint[2]:.0f} | {joint[0] / oracles[best[1]][1]:.2f} "
            f"| {means['Benjamini-Hochberg', best[0]][1]:.3f} "
            f"| {100 * means['Bonferroni', best[1]][2]:.0f} |",
            flush=True,
        )
