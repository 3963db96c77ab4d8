"""Run every command on a tiny study, and describe the files that each writes.

``python -m tests.release.outputs DATA_FOLDER`` pins the installed release: it writes that
description, a stored fit by each method, and a study of which one subject is done.
Run it in an empty folder with a neutral name, since the files record their inputs' paths.
"""

import json
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from nipype_spatialvb.simulation import write_example_study
from tests.release.surface import METHODS, write_pinned
from tests.support.files import save_image, spatialvb

CONTRAST = "c=face_new - house_new"
_OWN_OPTIONS = {
    "diffusion": "--kernel-at -10.5 1.5 1.5",
    "mcmc": "--max-iterations 24",
    "svaro": "--max-iterations 24",
}


def write_mask(study):
    """48 voxels in the blob that responds to faces."""
    like = nib.load(min(study.rglob("*_mask.nii.gz")))
    inside = np.zeros(like.shape, np.uint8)
    inside[4:8, 10:14, 7:10] = 1
    return save_image("mask.nii", inside, like.affine)


def study_command(study, *more):
    options = f"--task pictures --mask {write_mask(study)} --plugin Linear --no-report"
    places = [study, "study", "participant", "--derivatives", study / "derivatives/fmriprep"]
    return ["bids", *places, *options.split(), "--contrast", CONTRAST, *more]


def run_commands(study):
    """Each writes to a folder of its own in the working folder. Returns their names."""
    data = [min(study.rglob("*_bold.nii.gz")), "--events", min(study.rglob("*_events.tsv"))]
    data += ["--mask", write_mask(study)]
    fit = ["fit", *data, "--contrast", CONTRAST, "--method"]
    commands = {name: [*fit, name, *_OWN_OPTIONS.get(name, "").split()] for name in METHODS}
    commands |= {
        "anova": ["anova", *data, "--factor", "category", "--factor", "novelty"],
        "bases": ["bases", *data, "--sphere", -12, 0, 0, 6],
        "noise": ["noise", *data, "--ar-order", 0, "--ar-order", 1],
        "compare": ["compare", "vb", "joint", "--contrast", CONTRAST],
    }
    for name, words in commands.items():
        spatialvb(*words, "--out", name)
    spatialvb(*study_command(study, "--participant-label", "01"))
    shutil.rmtree("study/logs")
    shutil.rmtree("study/.work")
    return [*commands, "study"]


def describe(folder):
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): _layout(path) for path in files}


def _layout(path):
    if path.suffix == ".tsv":
        return path.read_text().partition("\n")[0].split("\t")
    if path.suffix == ".json":
        return _keys(json.loads(path.read_text()))
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return sorted(arrays)
    if path.suffix == ".gz":
        image = nib.load(path)
        return f"{image.get_data_dtype()}, {image.ndim}-D"
    return "present"


def _keys(value, prefix=""):
    """Of all dicts within, as paths; a list stands for its first item."""
    if isinstance(value, list):
        return _keys(value[0], prefix) if value else []
    items = value.items() if isinstance(value, dict) else ()
    return [own for key, item in items for own in _keys(item, f"{prefix}{key}/") or [prefix + key]]


def _pin(target):
    folders = run_commands(write_example_study("example", n_subjects=2))
    write_pinned(target / "outputs.json", {name: describe(name) for name in folders})
    for method in METHODS:
        kept = Path("fits", method)
        kept.mkdir(parents=True)
        for path in (*Path(method).glob("fit.*"), *Path(method).glob("*stat*")):
            shutil.copy(path, kept)
        shutil.copy(Path(method, "contrast-c_clusters.tsv"), kept)
    for name in ("fits", "study"):
        shutil.make_archive(str(target / name), "xztar", base_dir=name)


if __name__ == "__main__":
    _pin(Path(sys.argv[1]))
