from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spatialvb import InputError, analysis
from nipype_spatialvb.io.images import _scans, open_runs
from nipype_spatialvb.records import DataOptions
from tests.support.files import AFFINE, save_image, save_text

BRAIN = np.zeros((8, 7, 6), bool)
BRAIN[1:5, 2:6, 1:5] = True


def prepare_bold(paths, mask=None, trs=None, scaling="global"):
    return analysis.prepare(
        open_runs(DataOptions(in_files=paths, mask_image=mask, interscan_interval=trs or ())),
        scaling,
    )


def run(seed=0, baseline=800):
    noise = np.random.default_rng(seed).normal(0, 0.01, (*BRAIN.shape, 20))
    return (baseline * (BRAIN[..., None] + np.abs(noise))).astype(np.float32)


def voxels(volume, mask=BRAIN):
    return volume.T[:, mask.T]


def test_each_run_is_scaled_by_its_own_mean(monkeypatch):
    monkeypatch.setattr(_scans, "_CHUNK_BYTES", 4000)
    runs = [run(0), run(1, 50)]
    info, series = prepare_bold([save_image("a.nii.gz", runs[0]), save_image("b.nii", runs[1])])
    assert_array_equal(info.space.mask, BRAIN)
    for values, volume in zip(series, runs, strict=True):
        assert_allclose(values, 100 * voxels(volume) / voxels(volume).mean(), rtol=1e-6)


def test_voxel_scaling_and_none():
    path, raw = save_image("a.nii", run()), voxels(run())
    assert_allclose(prepare_bold([path], scaling="voxel")[1][0], 100 * raw / raw.mean(0), rtol=1e-6)
    assert_array_equal(prepare_bold([path], scaling="none")[1][0], raw)


def test_scaled_big_endian_integers():
    image = nib.Nifti1Image(run(), AFFINE, nib.Nifti1Header(endianness=">"), dtype=np.int16)
    image.to_filename(path := Path("a.nii.gz"))
    expected = voxels(nib.load(path).get_fdata())
    assert_allclose(prepare_bold([path], scaling="none")[1][0], expected, rtol=1e-6)


def test_unusable_voxels_are_dropped_from_all_runs_and_counted():
    first, second = run(0), run(1)
    first[2, 2, 2, 5], second[3, 3, 3], second[4, 4, 4, 0] = np.nan, 800, np.inf
    paths = [save_image("a.nii", first), save_image("b.nii", second)]
    info, series = prepare_bold(paths, save_image("mask.nii", BRAIN.astype(np.uint8)))
    assert info.dropped_voxels == {"not_finite": 2, "constant": 1, "not_positive": 0}
    assert info.space.n_voxels == BRAIN.sum() - 3
    assert np.isfinite(series).all()


def test_mask_in_another_orientation_is_turned():
    flipped = AFFINE @ [[-1, 0, 0, 7], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    mask = save_image("mask.nii", BRAIN[::-1].astype(np.uint8), flipped)
    assert_array_equal(prepare_bold([save_image("a.nii", run())], mask)[0].space.mask, BRAIN)


def test_tr_from_option_then_sidecar_then_header():
    path = save_image("a.nii.gz", run(), tr=2500, unit="msec")
    assert prepare_bold([path])[0].runs[0].tr == 2.5
    save_text("a.json", '{"RepetitionTime": 0.8}')
    assert prepare_bold([path])[0].runs[0].tr == 0.8
    info = prepare_bold([path], trs=[3.0])[0]
    assert info.runs[0].tr == 3
    assert "overrides 0.8" in info.warnings[0]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_truncated_image(name):
    path = save_image(name, run())
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="truncated"):
        prepare_bold([path])


def test_demeaned_data_are_not_scaled_to_nonsense():
    volume = run()
    with pytest.raises(InputError, match="--scaling none"):
        prepare_bold([save_image("a.nii", volume - volume.mean(axis=-1, keepdims=True))])


def test_runs_on_different_grids():
    with pytest.raises(InputError, match=r"b\.nii.*Resample"):
        prepare_bold([save_image("a.nii", run()), save_image("b.nii", run(), np.eye(4))])
