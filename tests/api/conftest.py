import csv

import nibabel as nib
import numpy as np
import pytest


@pytest.fixture(scope="session")
def image(subject_files):
    """In memory, with no file behind it."""
    stored = nib.load(subject_files.bold)
    return nib.Nifti1Image(np.asarray(stored.dataobj), stored.affine, stored.header)


@pytest.fixture(scope="session")
def events(subject_files):
    with subject_files.events.open() as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    kinds = {"onset": float, "duration": float, "trial_type": str}
    return {name: [kind(row[name]) for row in rows] for name, kind in kinds.items()}
