"""The two simulations of Penny, Trujillo-Barreto and Friston 2005 (NeuroImage 24:350).

Prints the paper's figures beside ours, and draws the estimates and the ROC curve.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from benchmarks.prior_samples import sample_laplacian_prior
from nipype_spatialvb.estimators import FitInput
from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.estimators.vb.variational._estimate import estimate_vb
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import Array, Design, Fit, RunDesign
from nipype_spatialvb.simulation._images import FWHM_PER_SIGMA, gaussian_blob

SIDE, N_SCANS = 32, 40
SPACE = Volume(np.ones((SIDE, SIDE, 1), bool), np.eye(4))
INDICES = SPACE.indices()
MATRIX = np.column_stack([np.arange(N_SCANS) // 10 % 2, np.ones(N_SCANS)])
DESIGN = Design(("boxcar", "mean"), (RunDesign(MATRIX, np.empty((N_SCANS, 0)), ()),))
BLOBS = {2: (8, 8, 0), 3: (23, 8, 0), 4: (16, 22, 0)}
ROC_LEVELS = np.arange(1, 8) / 10

Images = dict[str, Array]
Measures = dict[str, tuple[float, float]]
"""For each label, the paper's value and ours."""


def fit(series: Array, prior: str, method: str = "vb") -> Fit:
    """Fit the slice with this spatial prior and white noise."""
    settings = VBSettings(method=method, prior=prior, ar_order=0, tolerance=1e-4)
    return estimate_vb(FitInput([series], DESIGN, SPACE), settings)


def least_squares(series: Array) -> Array:
    """Return the boxcar's least-squares effect at each voxel."""
    return np.linalg.lstsq(MATRIX, series)[0][0]


def smooth(images: Array) -> Array:
    """Smooth each image of the slice with an FWHM of 3 voxels."""
    squares = images.reshape(-1, SIDE, SIDE)
    return ndimage.gaussian_filter(squares, 3 / FWHM_PER_SIGMA, axes=(1, 2)).reshape(images.shape)


def observe(effects: Array, noise_precision: float, rng: np.random.Generator) -> Array:
    """Simulate [scans, voxels] from the two effect images, with white noise."""
    return MATRIX @ effects + rng.normal(0, noise_precision**-0.5, (N_SCANS, len(INDICES)))


def error_saved(images: Images, rival: str) -> float:
    """Return by how many percent the Laplacian prior's squared error is below `rival`'s."""
    ours, theirs = (np.sum((images[key] - images["truth"]) ** 2) for key in ("Laplacian", rival))
    return 100 * (1 - ours / theirs)


def prior_samples(seed: int) -> tuple[Measures, Images]:
    """Run the paper's first simulation, whose true images are drawn from the prior."""
    rng = np.random.default_rng(seed)
    effects = np.array([sample_laplacian_prior(SPACE, 1.0, rng) for _ in range(2)])
    series = observe(effects, 0.5, rng)
    result, joint = fit(series, "laplacian"), fit(series, "laplacian", "joint")
    images = {"truth": effects[0], "OLS": least_squares(series), "Laplacian": result.mean[0]}
    return {
        "Squared error below OLS, %": (71, error_saved(images, "OLS")),
        "Spatial precision (true value 1)": (0.51, result.hyperparameters["spatial_precision"][0]),
        "The same, by `joint`": (np.nan, joint.hyperparameters["spatial_precision"][0]),
        "Resels": (366, result.hyperparameters["resels"][0]),
    }, images


def blobs(seed: int) -> tuple[Measures, Images]:
    """Run the paper's second simulation, whose true image has three Gaussian blobs."""
    truth = sum(gaussian_blob(INDICES, centre, fwhm) for fwhm, centre in BLOBS.items())
    series = observe(np.array([truth, truth]), 10, np.random.default_rng(seed))
    spatial, shrunk = fit(series, "laplacian"), fit(series, "shrinkage")
    smoothed = least_squares(smooth(series))
    images = {
        "truth": truth,
        "smoothing": smoothed,
        "rescaled smoothing": smoothed * truth.std() / smooth(truth).std(),
        "shrinkage": shrunk.mean[0],
        "Laplacian": spatial.mean[0],
    }
    centre = BLOBS[3][0] + SIDE * BLOBS[3][1]
    saved = {"shrinkage": 64, "smoothing": 47, "rescaled smoothing": 66}
    peaks = {"Laplacian": 0.92, "shrinkage": 0.79, "smoothing": 0.51, "rescaled smoothing": 0.61}
    return {
        **{f"Squared error below {k}, %": (v, error_saved(images, k)) for k, v in saved.items()},
        **{f"Peak (true value 1), {k}": (v, images[k][centre]) for k, v in peaks.items()},
        "Log evidence over shrinkage": (857, spatial.evidence.total - shrunk.evidence.total),
        "Resels, Laplacian": (109, spatial.hyperparameters["resels"][0]),
        "Resels, shrinkage": (714, shrunk.hyperparameters["resels"][0]),
    }, images


def print_table(title: str, runs: list[Measures]) -> None:
    """Print the paper's value of each measure, beside our mean and range over the seeds."""
    print(f"\n| {title} | Paper | Ours, mean | Range |\n|---|---|---|---|")
    for label, (paper, _) in runs[0].items():
        ours = np.array([run[label][1] for run in runs])
        digits = 2 if ours.mean() < 2 else 0
        low, mean, high = (f"{value:.{digits}f}" for value in (min(ours), ours.mean(), max(ours)))
        print(f"| {label} | {'' if np.isnan(paper) else paper} | {mean} | {low} to {high} |")


def roc(runs: list[Images], method: str, true_levels: Array) -> tuple[Array, Array]:
    """Return the false and true positive rates of `method` at each of `ROC_LEVELS`.

    A voxel counts as active where the truth passes `true_levels`.
    """
    active = np.concatenate([run["truth"] for run in runs]) > true_levels[:, None]
    declared = np.concatenate([run[method] for run in runs]) > ROC_LEVELS[:, None]
    return np.mean(declared, axis=1, where=~active), np.mean(declared, axis=1, where=active)


def draw(samples: Images, blob_runs: list[Images], path: Path) -> None:
    """Save a figure of the true and estimated images, and the ROC curves."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    grid = figure.add_gridspec(2, 6)
    shown = {key: image for key, image in blob_runs[0].items() if key != "rescaled smoothing"}
    for row, images in enumerate((samples, shown)):
        low, high = images["truth"].min(), images["truth"].max()
        for column, (name, image) in enumerate(images.items()):
            axes = figure.add_subplot(grid[row, column], title=name, xticks=[], yticks=[])
            axes.imshow(image.reshape(SIDE, SIDE), cmap="gray", vmin=low, vmax=high)
            axes.set_ylabel("" if column else ("sample from the prior", "Gaussian blobs")[row])
    readings = {"truth > threshold": (ROC_LEVELS, "o"), "truth > 0.1": (ROC_LEVELS[:1], "o-")}
    for row, (title, (true_levels, style)) in enumerate(readings.items()):
        axes = figure.add_subplot(grid[row, 4:], xlabel="1 - specificity", ylabel="sensitivity")
        for method in list(blob_runs[0])[1:]:
            axes.plot(*roc(blob_runs, method, true_levels), style, label=method, markersize=4)
        axes.set_xscale("symlog", linthresh=1e-4)
        axes.set(title=f"ROC; active where {title}", xlim=(-2e-5, 0.3), ylim=(-0.04, 1.04))
    axes.legend(loc="lower right", fontsize=8)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--figure", type=Path, help="where to write a PNG")
    arguments = parser.parse_args()
    sample_measures, samples = zip(*map(prior_samples, range(arguments.seeds)), strict=True)
    blob_measures, blob_runs = zip(*map(blobs, range(arguments.seeds)), strict=True)
    print_table("Samples from the prior", sample_measures)
    print_table("Gaussian blobs", blob_measures)
    if arguments.figure:
        draw(samples[0], blob_runs, arguments.figure)


if __name__ == "__main__":
    main()
