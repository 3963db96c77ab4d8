"""Stored fits made up on the spot, and their pages."""

import io
from base64 import b64decode
from pathlib import Path

import lxml.html
import numpy as np
from nibabel.affines import from_matvec
from PIL import Image
from scipy.spatial.transform import Rotation

from nipype_spatialvb.estimators.vb import VBSettings
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.interfaces import WriteReport
from nipype_spatialvb.io.store import save_fit
from nipype_spatialvb.records import (
    BoldInfo,
    Convergence,
    Design,
    Fit,
    RunDesign,
    RunInfo,
    StoredFit,
)


def made_up_fit(space, mean, sd=0.1, names=None, scans=(40,), source="bold.nii"):
    """`mean` is [K, N], and `sd` broadcasts to it."""
    (size, n_voxels), rng = mean.shape, np.random.default_rng(0)
    rows, columns = np.tril_indices(size)
    covariance = np.zeros((len(rows), n_voxels))
    covariance[rows == columns] = np.square(sd)
    fit = Fit(
        method="vb",
        mean=mean,
        covariance=covariance,
        noise_precision=rng.uniform(1, 2, (len(scans), n_voxels)),
        ar_coefficients=rng.uniform(0, 0.2, (len(scans), 3, n_voxels)),
        first_scans=(3,) * len(scans),
        hyperparameters={},
        convergence=Convergence(True, (1.0, 0.001)),
        evidence=None,
        settings={k: v for k, v in vars(VBSettings()).items() if "hyperprior" not in k},
    )
    runs = [
        RunDesign(rng.normal(size=(n, size)), np.c_[np.ones(n), range(n)], ("constant", "drift"))
        for n in scans
    ]
    design = Design(tuple(names or (f"r{k}" for k in range(size))), tuple(runs))
    infos = tuple(RunInfo(source, n, 2.0, "header", digest="a") for n in scans)
    mean_image = space.to_volume(rng.uniform(500, 1000, n_voxels)).ravel(order="F")
    return StoredFit(
        fit, design, BoldInfo(space, mean_image, infos, "global", "automatic", {}), "0"
    )


def write_report(stored, contrasts=("c=r0",), **inputs):
    save_fit(Path("fit.npz"), stored)
    report = WriteReport(fit_file="fit.npz", contrasts=list(contrasts), **inputs)
    return Path(report.run().outputs.report_file)


def parse(path):
    return lxml.html.fromstring(Path(path).read_text("utf-8"))


def text_of(element):
    return " ".join(element.text_content().split())


def pixels_of(uri):
    return np.array(Image.open(io.BytesIO(b64decode(uri.partition(",")[2]))).convert("RGBA"))


def turned(degrees, axis):
    """An affine that turns about one of the world's axes."""
    return from_matvec(Rotation.from_euler(axis, degrees, degrees=True).as_matrix())


def centred_space(matrix, shape=(15, 17, 13)):
    """A full box around the origin."""
    matrix = np.array(matrix, float)[:3, :3]
    return Volume(np.ones(shape, bool), from_matvec(matrix, -matrix @ (np.array(shape) - 1) / 2))


def blob_at(space, position):
    return np.exp(-((space.positions() - position) ** 2).sum(axis=1) / 30)[None]


LAYOUTS = {
    "RAS": np.diag([3, 3, 3]),
    "LAS": np.diag([-3, 3, 3]),
    "LPI, anisotropic": np.diag([-2.5, -3, -4]),
    "permuted": [[0, 0, -3], [3, 0, 0], [0, -4, 0]],
    "oblique": turned(20, "x") @ turned(-15, "z") @ np.diag([-3, 3, 3, 1]),
}
