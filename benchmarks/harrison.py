"""The diffusion priors of Harrison et al. 2008 on a sharp-edged patch, and on pure noise."""

import argparse

import numpy as np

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
"""The second is the standard error of least squares; the patch is 1 high."""
TASK = (np.arange(N_SCANS) // 5 % 2).astype(float)[:, None]
DESIGN = Design(("task",), (RunDesign(TASK, np.ones((N_SCANS, 1)), ("constant",)),))
SLICE = Volume(np.ones((32, 32, 1), bool), np.eye(4))
STRONG_EVIDENCE = 3


def fit_all(space: Volume, effect: Array | float, seed: int, fwhm: float = 0) -> list[Fit]:
    noise = ar_noise(space, N_SCANS, np.zeros(0), np.random.default_rng(seed), fwhm)
    series = TASK * effect + ERROR * np.linalg.norm(TASK - TASK.mean()) * noise
    settings = [DiffusionSettings(prior=prior) for prior in PRIORS]
    return [estimate_diffusion(FitInput([series], DESIGN, space), each) for each in settings]


def patch_scores(seed: int) -> Array:
    """For each prior, the log evidence and the RMS error."""
    patch = (np.abs(SLICE.indices()[:, :2] - 15.5) < 7).all(axis=1)
    fits = fit_all(SLICE, patch, seed)
    return np.array([(f.evidence.total, np.sqrt(np.mean((f.mean - patch) ** 2))) for f in fits])


def report_patch(seeds: range) -> None:
    scores = np.array([patch_scores(seed) for seed in seeds])
    print("| Prior | Log evidence over shrinkage | RMS error |\n|---|---|---|")
    for prior, (evidence, error) in zip(PRIORS, scores.mean(axis=0), strict=True):
        print(f"| `{prior}` | {evidence - scores[:, 0, 0].mean():.0f} | {error:.3f} |")
    in_order = (np.diff(scores, axis=1) * [1, -1] > 0).all(axis=(1, 2))
    print(f"\nBoth are in that order for {in_order.sum()} of {len(seeds)} seeds.\n")


def report_noise(seeds: range) -> None:
    print("| Voxels | Noise | `geodesic` wins | By over 3 nats | Median lead, nats |")
    print("|---" * 5 + "|")
    for space in (SLICE, ellipsoid_space((30, 30, 30))):
        for fwhm in (0, 2):
            fits = (fit_all(space, 0.0, seed, fwhm) for seed in seeds)
            totals = np.array([[fit.evidence.total for fit in three] for three in fits])
            leads = totals[:, 2] - totals[:, :2].max(axis=1)
            noise = f"FWHM {fwhm} voxels" if fwhm else "white"
            print(
                f"| {space.n_voxels:,} | {noise} | {np.mean(leads > 0.01):.2f} "
                f"| {np.mean(leads > STRONG_EVIDENCE):.2f} | {np.median(leads):.1f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    with use_threads(1):
        report_patch(seeds)
        report_noise(seeds)


if __name__ == "__main__":
    main()
