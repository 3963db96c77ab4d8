"""Table 1 of Oikonomou and Blekas: ML, SVGLM and SSGLM on circles and rectangles.

The paper does not define its SNR, so each row's noise is set to give ML the paper's figures.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import mannwhitneyu

from nipype_spatialvb import ConvergenceWarning
from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.sparse import SparseSettings
from nipype_spatialvb.estimators.sparse._estimate import estimate_sparse
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.machine import use_threads
from nipype_spatialvb.records import Array, Design, RunDesign

SIDE, N_SCANS = 80, 84
SPACE = Volume(np.ones((SIDE, SIDE, 1), bool), np.eye(4))
INDICES = SPACE.indices()
TASK = np.convolve(np.arange(N_SCANS) // 6 % 2, [0.3, 0.8, -0.1])[:N_SCANS, None]
DESIGN = Design(("task",), (RunDesign(TASK, np.ones((N_SCANS, 1)), ("constant",)),))
CENTRED = TASK[:, 0] - TASK.mean()
METHODS, CONSTANTS = ("ssglm", "svglm"), ("paper", "stable")
PAPER = {
    "circles": {
        0: (0.999, 0.999, 0.999, 0.118, 0.177, 0.294),
        -5: (0.998, 0.999, 0.929, 0.551, 0.464, 0.933),
        -10: (0.998, 0.998, 0.795, 0.704, 0.633, 1.642),
        -15: (0.986, 0.988, 0.674, 0.807, 0.802, 2.948),
        -20: (0.920, 0.914, 0.600, 0.993, 1.084, 5.214),
        -30: (0.763, 0.724, 0.558, 1.748, 1.854, 9.257),
    },
    "rectangles": {
        0: (0.998, 0.995, 0.980, 0.129, 0.170, 0.255),
        -5: (0.998, 0.992, 0.819, 0.415, 0.318, 0.812),
        -10: (0.995, 0.991, 0.712, 0.541, 0.478, 1.439),
        -15: (0.978, 0.972, 0.624, 0.641, 0.665, 2.554),
        -20: (0.898, 0.883, 0.570, 0.855, 0.971, 4.579),
        -30: (0.747, 0.716, 0.536, 1.437, 1.641, 8.074),
    },
}
"""AUC and then NMSE, each of SSGLM, SVGLM and ML."""


def active_voxels(shape: str) -> Array:
    """Mark the voxels of the circles or the rectangles.

    The paper shows its shapes only in a picture. Its ML columns imply 27 % for the circles.
    """
    x, y, _ = INDICES.T
    if shape == "circles":
        circles = ((24, 24, 17), (58, 56, 13), (60, 18, 8), (20, 62, 6))
        return np.any([np.hypot(x - a, y - b) <= radius for a, b, radius in circles], axis=0)
    boxes = ((8, 44, 8, 36), (52, 72, 12, 68), (10, 36, 50, 58))
    return np.any([(x >= a) & (x < b) & (y >= c) & (y < d) for a, b, c, d in boxes], axis=0)


def standard_error(shape: str, level: int) -> float:
    """Return the standard error of ML's estimate of an effect of 1, at an SNR of `level` dB.

    For the circles it follows from ML's NMSE, and ML's AUC is then a check. For the rectangles the
    two columns disagree under any area below 70 %, so it follows from the AUC.
    """
    auc, nmse = PAPER[shape][level][2::3]
    if shape == "circles":
        return float(nmse * np.sqrt(active_voxels(shape).mean()))
    return float(1 / (np.sqrt(2) * ndtri(auc)))


def simulate(active: Array, error: float, seed: int) -> Array:
    """Make [scans, voxels] with an effect of 1 where `active`, whose standard error is `error`."""
    noise = np.random.default_rng(seed).normal(size=(N_SCANS, len(INDICES)))
    return np.asarray(100 + TASK * active + error * np.linalg.norm(CENTRED) * noise)


def scores(shape: str, level: int, seed: int, **options: Any) -> Array:
    """Fit one simulation, and return its AUC and NMSE as [2, 3], in the order of `PAPER`."""
    active = active_voxels(shape)
    series = simulate(active, standard_error(shape, level), seed)
    estimates, t_maps = [], []
    for method in METHODS:
        settings = SparseSettings(method=method, **options)
        fit = estimate_sparse(FitInput([series], DESIGN, SPACE), settings)
        estimates.append(fit.mean[0])
        t_maps.append(fit.mean[0] / np.sqrt(fit.classical_covariance[0]))
    fitted, squares, *_ = np.linalg.lstsq(np.c_[TASK, np.ones(N_SCANS)], series)
    estimates.append(fitted[0])
    t_maps.append(fitted[0] / np.sqrt(squares))
    pairs = active.sum() * (~active).sum()
    aucs = [mannwhitneyu(t[active], t[~active]).statistic / pairs for t in t_maps]
    errors = [np.linalg.norm(image - active) / np.sqrt(active.sum()) for image in estimates]
    return np.array([aucs, errors])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--max-iterations", type=int, default=SparseSettings.max_iterations)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)

    def mean_scores(shape: str, level: int, constants: str) -> Array:
        options = {"constants": constants, "max_iterations": arguments.max_iterations}
        return np.mean([scores(shape, level, n, **options) for n in range(arguments.seeds)], axis=0)

    with use_threads(1):
        rows = {
            (shape, level): np.array(
                [
                    np.reshape(paper, (2, 3)),
                    *(mean_scores(shape, level, kind) for kind in CONSTANTS),
                ]
            )
            for shape, levels in PAPER.items()
            for level, paper in levels.items()
        }
    columns = "SSGLM | `paper` | `stable` | SVGLM | `paper` | `stable` | ML | Ours"
    for number, measure in enumerate(("AUC", "NMSE")):
        print(f"\n| {measure} | dB | {columns} |\n" + "|---" * 10 + "|")
        for (shape, level), values in rows.items():
            cells = (f"{value:.3f}" for value in values[:, number].T.ravel()[:-1])
            print(f"| {shape * (level == 0)} | {level} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
