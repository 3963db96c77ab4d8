"""Do the findings of 15 real subjects keep their sign in the other 15?"""

from collections import defaultdict

import numpy as np

from .methods import KERNELS, Smoothed, findings_of_mean
from .samples import some_of, wager


def report_halves(seeds: range) -> None:
    """Each seed splits the subjects, and each half is tested against the other."""
    counts = defaultdict(list)
    for seed in seeds:
        halves = np.random.default_rng(seed).permutation(30).reshape(2, -1)
        for own, others in (halves, halves[::-1]):
            maps, later = some_of(wager(), own), wager().effects[others].mean(axis=0)
            signs = {f"`{k}`": v.found * v.effect[0] for k, v in findings_of_mean(maps).items()}
            for fwhm in KERNELS:
                peer = Smoothed.of(maps, fwhm)
                signs[f"{fwhm or 0} mm, Benjamini-Hochberg"] = peer.benjamini_hochberg() * peer.t
            for name, values in signs.items():
                counts[name].append([np.count_nonzero(values), np.sum(values * later > 0)])
    print("| Method | Halves with findings, % | Mean voxels | Median | Same sign, % |")
    print("|---" * 5 + "|")
    for name, values in counts.items():
        found, kept = np.transpose(values)
        print(
            f"| {name} | {100 * np.mean(found > 0):.0f} | {found.mean():,.0f} "
            f"| {np.median(found):,.0f} | {100 * kept.sum() / found.sum():.1f} |"
        )
