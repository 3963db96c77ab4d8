"""Run every command on tiny simulated data, and describe the files that each writes.

``python -m tests.release.outputs DATA_FOLDER`` pins the installed release. It writes that
description, and archives of the stored fits, studies and groups for later releases to open.
Run it in an empty folder with a neutral name, since the files record their inputs' paths.
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import nibabel as nib
import numpy as np

from nipype_spatialvb.simulation import write_example_study
from tests.release.surface import METHODS, write_pinned
from tests.support import models, subject_maps, surfaces
from tests.support.files import save_image, spatialvb

CONTRAST = "c=face_new - house_new"
SURFACE_CONTRAST = "c=task"
SURFACE_KINDS = ("gifti", "cifti")
_METHOD_OPTIONS = {
    "diffusion": "--kernel-at -10.5 1.5 1.5",
    "mcmc": "--max-iterations 24",
    "svaro": "--max-iterations 24",
}


def write_mask(study):
    """Write a mask of 48 voxels in the example study's blob that responds to faces."""
    like = nib.load(min(study.rglob("*_mask.nii.gz")))
    inside = np.zeros(like.shape, np.uint8)
    inside[4:8, 10:14, 7:10] = 1
    return save_image("mask.nii", inside, like.affine)


def study_command(study, *more):
    """Return the words that fit the example study into the folder ``study``."""
    options = f"--task pictures --mask {write_mask(study)} --plugin Linear --no-report"
    places = [study, "study", "participant", "--derivatives", study / "derivatives/fmriprep"]
    return ["bids", *places, *options.split(), "--contrast", CONTRAST, *more]


def group_command():
    """Write 14 subjects' maps, and return the words that analyse them, without ``--out``."""
    subject_maps.save_cohort()
    design = "--participants participants.tsv --between diagnosis --contrast d=patient-control"
    maps = sorted(Path().glob("sub-*/con_0001.nii"))
    return ["group", *maps, *design.split(), "--sphere", 9, 12, 9, 6]


def write_cohort():
    """Write a study of six subjects, with ``model.json`` and ``centre.nii``, a mask of its blob."""
    models.write_model(Input={"task": ["t"]})
    inside = np.zeros(models.SHAPE, np.uint8)
    inside[2:5, 2:5, 1:4] = 1
    save_image("centre.nii", inside)
    return models.write_study("raw", labels=6, n_scans=50)


def cohort_command(raw, out, level, *more):
    """Return the words that run one level of the study from `write_cohort`."""
    places = [raw, out, level, "--derivatives", raw / "derivatives/fmriprep"]
    return ["bids", *places, "--mask", "centre.nii", "--plugin", "Linear", "--no-report", *more]


def _surface_commands():
    """Write a GIFTI and a CIFTI run of 49 vertices a side, and return the words that fit each."""
    patch = (abs(surfaces.ROW - 8) <= 3) & (abs(surfaces.COLUMN - 4) <= 3)
    left, right = (surfaces.saved(surfaces.mesh(side), f"{side}.surf.gii") for side in "LR")
    gifti = surfaces.saved(surfaces.functional(), "bold.func.gii")
    mask = surfaces.saved(surfaces.metric(patch), "patch.func.gii")
    axis = surfaces.brain_models(np.flatnonzero(patch))
    cifti = surfaces.saved(surfaces.dtseries(axis), "bold.dtseries.nii")
    design = ["--events", surfaces.write_events("events.tsv"), "--contrast", SURFACE_CONTRAST]
    return {
        "gifti": ["fit", gifti, *design, "--surface", left, "--mask", mask],
        "cifti": ["fit", cifti, *design, "--surface", left, "--surface", right],
    }


def run_commands(study):
    """Run each command into a folder within the working folder, and return the folders' names."""
    data = [min(study.rglob("*_bold.nii.gz")), "--events", min(study.rglob("*_events.tsv"))]
    data += ["--mask", write_mask(study)]
    fit = ["fit", *data, "--contrast", CONTRAST, "--method"]
    commands = {name: [*fit, name, *_METHOD_OPTIONS.get(name, "").split()] for name in METHODS}
    commands |= {
        "anova": ["anova", *data, "--factor", "category", "--factor", "novelty"],
        "bases": ["bases", *data, "--sphere", -12, 0, 0, 6],
        "noise": ["noise", *data, "--ar-order", 0, "--ar-order", 1],
        "compare": ["compare", "vb", "joint", "--contrast", CONTRAST],
        "contrast": ["contrast", "adaptive", "--contrast", CONTRAST, "--sphere", -12, 0, 0, 6],
        "group": group_command(),
        **_surface_commands(),
    }
    for name, words in commands.items():
        spatialvb(*words, "--out", name)
    spatialvb(*study_command(study, "--participant-label", "01"))
    raw = write_cohort()
    spatialvb(*cohort_command(raw, "cohort", "participant", "--task", "t", "--contrast", "d=a-b"))
    spatialvb(*cohort_command(raw, "cohort", "group"))
    three = ["--participant-label", "01", "02", "03"]
    spatialvb(*cohort_command(raw, "model", "group", "--model", "model.json", *three))
    studies = ["study", "cohort", "model"]
    for name in studies:
        for folder in [*Path(name).rglob("logs"), *Path(name).rglob(".work")]:
            shutil.rmtree(folder)
    return [*commands, *studies]


def describe(folder):
    """Return the layout of each file in `folder`, by its path there."""
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): _layout(path) for path in files}


def _layout(path):
    """Describe a file without its values: a table's columns, JSON's keys, an image's type."""
    if path.suffix == ".tsv":
        return path.read_text().partition("\n")[0].split("\t")
    if path.suffix == ".json":
        return _keys(json.loads(path.read_text()))
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return sorted(arrays)
    if path.suffix in (".gz", ".nii"):
        image = nib.load(path)
        return f"{image.get_data_dtype()}, {image.ndim}-D"
    if path.suffix == ".gii":
        arrays = nib.load(path).darrays
        return f"{arrays[0].data.dtype}, {len(arrays)} maps"
    return "present"


def _keys(value, prefix=""):
    """List the keys of all dicts within `value`, as paths. A list stands for its first item."""
    if isinstance(value, list):
        return _keys(value[0], prefix) if value else []
    items = value.items() if isinstance(value, dict) else ()
    return [
        path for key, item in items for path in _keys(item, f"{prefix}{key}/") or [prefix + key]
    ]


def _pin(target):
    """Run the commands, and write their description and the archives into `target`."""
    folders = run_commands(write_example_study("example", n_subjects=2))
    write_pinned(target / "outputs.json", {name: describe(name) for name in folders})
    for name in (*METHODS, *SURFACE_KINDS):
        kept = Path("fits", name)
        kept.mkdir(parents=True)
        for pattern in ("fit.*", "*stat*", "contrast-c_clusters.tsv"):
            for path in Path(name).glob(pattern):
                shutil.copy(path, kept)
    for path in ("group/report.html", *Path().rglob("*.log")):
        Path(path).unlink()
    for name in ("fits", "study", "group", "cohort", "model"):
        with tarfile.open(target / f"{name}.tar.xz", "w:xz") as archive:
            archive.add(name)


if __name__ == "__main__":
    _pin(Path(sys.argv[1]))
