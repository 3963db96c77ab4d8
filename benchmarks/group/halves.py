"""Do the findings in half of a real sample keep their sign in the other half?"""

from collections import defaultdict

import numpy as np

from nipype_spatialvb.inference.findings import Finder
from nipype_spatialvb.records import FindingOptions, GroupMaps

from ..yardstick.methods import KERNELS
from ..yardstick.strict import ONLY_ROW, benjamini_hochberg
from .noise import GroupNoise
from .samples import some_of


def report_halves(sample: GroupMaps, seeds: range) -> None:
    """Print how often each method's findings in half the subjects keep their sign in the rest.

    Each seed splits the subjects, and each half is tested against the other.
    """
    counts, nothing = defaultdict(list), np.zeros(sample.space.n_voxels)
    for seed in seeds:
        halves = np.array_split(np.random.default_rng(seed).permutation(len(sample.effects)), 2)
        for chosen, others in (halves, halves[::-1]):
            half, later = GroupNoise(some_of(sample, chosen)), sample.effects[others].mean(axis=0)
            findings = Finder(half.source(nothing), FindingOptions(), seed).find(ONLY_ROW)
            signs = {"Findings": findings.found * findings.effect[0]}
            for fwhm in (None, *KERNELS):
                t = half.classical_t(nothing, fwhm)
                passed = benjamini_hochberg(t, half.freedom)
                signs[f"Benjamini-Hochberg, {fwhm or 0} mm"] = passed * t
            for name, values in signs.items():
                counts[name].append([np.count_nonzero(values), np.sum(values * later > 0)])
    print("| Method | Halves with findings, % | Mean voxels | Median | Same sign, % |")
    print("|---" * 5 + "|")
    for name, values in counts.items():
        found, kept = np.transpose(values)
        print(
            f"| {name} | {100 * np.mean(found > 0):.0f} | {found.mean():,.0f} "
            f"| {np.median(found):,.0f} | {100 * kept.sum() / max(found.sum(), 1):.1f} |"
        )
