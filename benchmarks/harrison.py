"""The diffusion priors of Harrison et al. 2008: on a sharp-edged patch, and compared fairly."""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.diffusion import DiffusionSettings
from nipype_spatialvb.estimators.diffusion._estimate import estimate_diffusion
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.records import Array, Design, Fit, RunDesign
from nipype_spatialvb.simulation._images import ellipsoid_space
from nipype_spatialvb.simulation._noise import ar_noise

PRIORS = ("shrinkage", "euclidean", "geodesic")
N_SCANS, ERROR = 40, 0.35
"""`ERROR` is the standard error of least squares. The patch is 1 high."""
TASK = (np.arange(N_SCANS) // 5 % 2).astype(float)[:, None]
DESIGN = Design(("task",), (RunDesign(TASK, np.ones((N_SCANS, 1)), ("constant",)),))
SLICE = Volume(np.ones((32, 32, 1), bool), np.eye(4))
_OFFSETS = SLICE.indices()[:, :2] - 15.5
PATCH = (np.abs(_OFFSETS) < 7).all(axis=1)
RIM = (np.abs(_OFFSETS) < 8).all(axis=1) & ~PATCH
BLOB = np.exp(-np.square(_OFFSETS).sum(axis=1) / (2 * 5**2))
STRONG_EVIDENCE = 3


def fit_all(
    space: Volume,
    effect: Array | float,
    seed: int,
    fwhm: float = 0,
    ar: Sequence[float] = (),
    priors: Sequence[str] = PRIORS,
) -> list[Fit]:
    """Simulate `effect` in noise of this smoothness and autocorrelation, and fit each prior."""
    noise = ar_noise(space, N_SCANS, np.array(ar), np.random.default_rng(seed), fwhm)
    series = TASK * effect + ERROR * np.linalg.norm(TASK - TASK.mean()) * noise
    settings = [DiffusionSettings(prior=prior) for prior in priors]
    return [estimate_diffusion(FitInput([series], DESIGN, space), each) for each in settings]


def patch_scores(seed: int) -> Array:
    """Give each prior's log evidence, RMS error, share of the patch found, and rim effect."""
    rows = []
    for fit in fit_all(SLICE, PATCH, seed):
        error = np.sqrt(np.mean((fit.mean - PATCH) ** 2))
        passed = ndtr((fit.mean[0] - 0.33) / np.sqrt(fit.covariance[0])) > 0.95
        assert fit.evidence
        rows.append((fit.evidence.total, error, passed[PATCH].mean(), fit.mean[0, RIM].mean()))
    return np.array(rows)


def geodesic_leads(fits: Sequence[Fit]) -> Array:
    """Return the second fit's lead over the first, in evidence and on held-out scans."""
    totals = np.array([(f.evidence.total, f.maps["heldout"].sum()) for f in fits if f.evidence])
    return np.asarray(totals[1] - totals[0])


def report_patch(seeds: range) -> None:
    """Print how well each prior recovers the sharp-edged patch."""
    scores = np.array([patch_scores(seed) for seed in seeds])
    print(
        "| Prior | Log evidence over shrinkage | RMS error | Patch found, % | Effect just outside |"
    )
    print("|---" * 5 + "|")
    for prior, (evidence, error, hits, false) in zip(PRIORS, scores.mean(axis=0), strict=True):
        lead = evidence - scores[:, 0, 0].mean()
        print(f"| `{prior}` | {lead:.0f} | {error:.3f} | {100 * hits:.0f} | {false:.2f} |")
    in_order = (np.diff(scores[..., :2], axis=1) * [1, -1] > 0).all(axis=(1, 2))
    print(f"\nEvidence and error are in that order for {in_order.sum()} of {len(seeds)} seeds.\n")


def report_fairness(seeds: range) -> None:
    """Print how often the geodesic prior beats the Euclidean one, with and without edges."""
    cases: dict[str, tuple[Volume, Array | float, float, list[float]]] = {
        "White noise": (SLICE, 0, 0, []),
        "White noise, in a volume of 2,800 voxels": (ellipsoid_space((20, 20, 20)), 0, 0, []),
        "Noise with an FWHM of 2 voxels": (SLICE, 0, 2, []),
        "The same, with an autocorrelation of 0.4": (SLICE, 0, 2, [0.4]),
        "A smooth blob of height 1": (SLICE, BLOB, 0, []),
        "A smooth blob of height 3": (SLICE, 3 * BLOB, 0, []),
        "A sharp square of height 1": (SLICE, PATCH, 0, []),
        "A sharp square of height 2": (SLICE, 2 * PATCH, 0, []),
        "The same, in noise with an FWHM of 2 voxels": (SLICE, 2 * PATCH, 2, []),
    }
    print("| Data | Wins by evidence, % | Median lead | Wins on held-out scans, % | Median lead |")
    print("|---" * 5 + "|")
    for name, (space, effect, fwhm, ar) in cases.items():
        leads = np.array(
            [geodesic_leads(fit_all(space, effect, n, fwhm, ar, PRIORS[1:])) for n in seeds]
        )
        cells = (
            f"{100 * np.mean(lead > STRONG_EVIDENCE):.0f} | {np.median(lead):.0f}"
            for lead in leads.T
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    with use_threads(1):
        report_patch(seeds)
        report_fairness(seeds)


if __name__ == "__main__":
    main()
