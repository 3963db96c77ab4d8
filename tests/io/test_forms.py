"""Maps keep the sform and the qform of the first run."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat
from numpy.testing import assert_allclose

import nipype_spatialvb as svb
from tests.support.files import spatialvb

SFORM = from_matvec(np.array([[3, 0.2, 0], [0, 3, 0], [0, 0, 3.5]]), [-9, -8, -7])
QFORM = from_matvec(euler2mat(0.1, 0.2, -0.3) * [-3, 3, 4], [10, -20, 5])
EVENTS = pd.DataFrame({"onset": [10, 50], "duration": 10, "trial_type": "a"})


def run(sform_code, qform_code, kind=nib.Nifti1Image):
    image = kind(np.random.default_rng(0).normal(100, 1, (4, 4, 3, 50)).astype("f4"), SFORM)
    image.set_qform(QFORM, qform_code)
    image.set_sform(SFORM, sform_code)
    return image


def effect_of(image):
    return svb.fit(image, events=EVENTS, tr=2, method="vb").contrast("a").effect


def assert_forms(image, sform_code, qform_code):
    assert (image.header["sform_code"], image.header["qform_code"]) == (sform_code, qform_code)
    assert_allclose(image.affine, SFORM if sform_code else QFORM, atol=1e-5)
    if qform_code:
        assert_allclose(image.get_qform(), QFORM, atol=1e-5)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("codes", [(4, 1), (0, 1), (3, 0)])
def test_images_in_python_keep_both(codes, kind):
    assert_forms(nib.Nifti1Image.from_bytes(effect_of(run(*codes, kind)).to_bytes()), *codes)


@pytest.mark.parametrize("codes", [(4, 1), (0, 1)])
def test_written_maps_keep_both_through_the_stored_fit(codes, tmp_path):
    run(*codes).to_filename("bold.nii")
    EVENTS.to_csv("events.tsv", sep="\t", index=False)
    options = "--events events.tsv --tr 2 --method vb --no-report --out fit"
    spatialvb("fit", "bold.nii", *options.split())
    spatialvb("contrast", "fit", "--contrast", "a", "--no-report", "--out", "later")
    paths = [*tmp_path.glob("fit/*.nii.gz"), *tmp_path.glob("later/*.nii.gz")]
    assert len(paths) > 8
    for path in paths:
        assert_forms(nib.load(path), *codes)


def test_a_damaged_qform_beside_an_sform_is_left_out():
    image = run(4, 1)
    image.header["quatern_b"] = 2
    assert_forms(effect_of(image), 4, 0)
