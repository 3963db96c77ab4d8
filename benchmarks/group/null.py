"""How often is there a finding where there is no effect?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nipype_spatialvb.inference import Contrast
from nipype_spatialvb.inference.findings import Finder
from nipype_spatialvb.records import Array, FindingOptions, GroupDesign, GroupMaps

from .noise import one_sample, source_of
from .samples import SOURCES, part_of, some_of, wager, wager_covariates

CASES = ["mean,8", "mean,22", "covariate,30", "groups,8,22", "groups,14,6"]
_NOISIER = 3


def _null_case(source: str, case: str, seed: int) -> tuple[GroupMaps, GroupDesign, Array]:
    """Make the maps, the design and the contrast's weights of a case with no true effect."""
    kind, *sizes = case.split(",")
    n, rng = sum(map(int, sizes)), np.random.default_rng([seed, *map(int, sizes)])
    if kind == "covariate":  # the real maps, with their real mean
        values = rng.permutation(wager_covariates()[:, seed % 2])[:n]
        design = GroupDesign(("mean", "x"), np.column_stack([np.ones(n), values - values.mean()]))
        maps = part_of(wager(), rng) if source.endswith("part") else wager()
        return some_of(maps, rng.permutation(30)[:n]), design, np.array([0, 1.0])
    maps = SOURCES[source](n, rng)
    if kind == "mean":
        return maps, one_sample(n), np.ones(1)
    groups = np.repeat([0, 1], list(map(int, sizes)))
    effects = maps.effects * np.where(groups, 1, _NOISIER).astype(np.float32)[:, None]
    design = GroupDesign(("a", "b"), np.eye(2)[groups], tuple("ab"[group] for group in groups))
    return replace(maps, effects=effects), design, np.array([1.0, -1])


def report_null(source: str, seeds: range, cases: Sequence[str]) -> None:
    """Print how often the whole mask's test passes, and how often there is a finding.

    Of two groups, the first has three times the SD of the second.
    """
    print("| Design | The whole mask's test, % | Findings, % |\n|---|---|---|")
    for case in cases:
        hits = []
        for seed in seeds:
            maps, design, row = _null_case(source, case, seed)
            finder = Finder(source_of(maps, design), FindingOptions(), seed)
            passed = finder.passes(finder.p_value(contrast := Contrast("c", row[None], False)))
            hits.append([passed, passed and finder.find(contrast).found.any()])
        shares = " | ".join(f"{share:.1f}" for share in 100 * np.mean(hits, axis=0))
        print(f"| {case} | {shares} |", flush=True)
