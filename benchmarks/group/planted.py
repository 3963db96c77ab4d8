"""Known signal, added to subjects who have none."""

from collections import defaultdict

import numpy as np

from ..yardstick.findings import Truth, oracle
from .methods import KERNELS, Smoothed, findings_of_mean
from .samples import FAINTEST, planted

CASES = {
    "wager": ["blobs,strong", "spheres,strong", "wide,weak", "wide,strong"],
    "simulated": ["varying,weak", "varying,strong", "spheres,weak", "sheets,weak"],
}


def _row(source: str, n: int, case: str, seeds: range, tfce_seeds: int) -> list[str]:
    truths, scores, errors, tallies, covered = [], *(defaultdict(list) for _ in range(3)), []
    for seed in seeds:
        maps, effect, unit = planted(source, n, case, seed)
        truths.append(truth := Truth.of(effect > FAINTEST * unit, maps.space))
        for control, findings in findings_of_mean(maps).items():
            tallies[control].append(truth.tally(findings.found))
        missed = findings.effect[0] - effect
        errors["ours"].append(np.sqrt(np.mean(missed**2)) / unit)
        covered.append(np.mean(missed**2 < 1.645**2 * findings.variance[0], where=truth.active))
        for fwhm in KERNELS:
            peer = Smoothed.of(maps, fwhm)
            scores[fwhm].append(np.abs(peer.t))
            errors[fwhm].append(np.sqrt(np.mean((peer.effects.mean(axis=0) - effect) ** 2)) / unit)
    oracles = {fwhm: oracle(own, truths) for fwhm, own in scores.items()}
    best, kernel = np.max(list(oracles.values()), axis=0), max(oracles, key=lambda k: oracles[k][1])
    for seed, truth in zip(seeds[:tfce_seeds], truths, strict=False):
        maps = planted(source, n, case, seed)[0]
        tallies["tfce"].append(truth.tally(Smoothed.of(maps, kernel).tfce(maps)))
    fdr, joint = (np.mean(tallies[control], axis=0) for control in ("fdr", "joint"))
    tfce = np.mean(tallies["tfce"] or [[np.nan] * 3], axis=0)
    error = np.mean(errors["ours"]) / min(np.mean(errors[fwhm]) for fwhm in KERNELS)
    return [
        f"{error:.2f} | {np.mean(covered):.2f}",
        f"{fdr[1]:.3f} | {fdr[0]:.0f} / {best[0]:.0f} = {fdr[0] / max(best[0], 1):.2f}",
        f"{100 * joint[2]:.0f} | {joint[0]:.0f} / {best[1]:.0f} = {joint[0] / max(best[1], 1):.2f}",
        f"{100 * tfce[2]:.0f} | {tfce[0]:.0f}",
    ]


def report_planted(source: str, n: int, seeds: range, cases: list[str], tfce_seeds: int) -> None:
    """Each case is ``shape,strength``. TFCE follows the kernel that is best for `joint`."""
    print(
        "| Planted | Error | Coverage | `fdr`: false share | found / best kernel "
        "| `joint`: any false, % | found / best kernel | TFCE: any false, % | found |"
    )
    print("|---" * 9 + "|")
    for case in cases:
        print(f"| {' | '.join([case, *_row(source, n, case, seeds, tfce_seeds)])} |", flush=True)
