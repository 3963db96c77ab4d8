"""The files that the examples speak of as the reader's own."""

import csv
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from tests.support.files import save_image

# Around both blobs. The whole grid would take several times as long.
SLAB = np.s_[3:17, 9:15, 6:10]


@pytest.fixture(scope="session")
def _prepared_files(example_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(example_study, folder / "raw", ignore=shutil.ignore_patterns("*-0[23]"))
    (folder / "raw/derivatives/fmriprep").rename(folder / "fmriprep")
    (folder / "raw/derivatives/truth-face_minus_house.nii.gz").rename(folder / "truth.nii.gz")
    for path in folder.rglob("*.nii.gz"):
        nib.load(path).slicer[SLAB].to_filename(path)

    for run in (1, 2):
        (bold,) = folder.glob(f"fmriprep/sub-01/func/*run-{run}*_bold.nii.gz")
        (events,) = folder.glob(f"raw/sub-01/func/*run-{run}_events.tsv")
        shutil.copy(bold, folder / f"run{run}.nii.gz")
        _write_timing(events, folder, run)
        if run == 1:
            shutil.copy(bold, folder / "bold.nii.gz")
            shutil.copy(events, folder / "events.tsv")
    truth = nib.load(folder / "truth.nii.gz")
    classes = np.random.default_rng(0).integers(1, 4, truth.shape, np.uint8)
    save_image(folder / "tissues.nii.gz", classes, truth.affine)
    return folder


@pytest.fixture(autouse=True)
def _among_the_files(_prepared_files, _in_empty_folder):
    shutil.copytree(_prepared_files, Path.cwd(), dirs_exist_ok=True)


def _write_timing(events, folder, run):
    """With the conditions face and house, for BIDS, FSL and AFNI."""
    rows = list(csv.DictReader(events.read_text().splitlines(), delimiter="\t"))
    lines = [f"{row['onset']}\t1\t{row['category']}\n" for row in rows]
    (folder / f"run{run}.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(lines))
    (folder / f"run{run}_timing").mkdir()
    for number, name in enumerate(("face", "house"), 1):
        onsets = [row["onset"] for row in rows if row["category"] == name]
        (folder / f"run{run}_timing/{name}.txt").write_text("".join(f"{t} 1 1\n" for t in onsets))
        with (folder / f"stim{number}.1D").open("a") as file:
            print(*onsets, file=file)
