"""Every layout of images gives the series of the plain one."""

import json
import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2, gifti
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

from nipype_spatialvb import InputError
from nipype_spatialvb.interfaces import PrepareBOLD
from nipype_spatialvb.io.store import load_bold_info, load_prepared
from tests.support.designs import assert_same_design, design, save_events
from tests.support.files import AFFINE, save_image, save_text

BRAIN = np.zeros((8, 7, 6), bool)
BRAIN[1:6, 2:6, 1:4] = True
NOISE = np.random.default_rng(0).normal(size=(*BRAIN.shape, 60))
VALUES = (800 * BRAIN[..., None] + 8 * np.abs(NOISE)).astype(np.float32)
EXPECTED = VALUES.T[:, BRAIN.T] * 100 / VALUES[BRAIN].mean()
EVENTS = [(10, 4, "a"), (60, 4, "a"), (100, 4, "a")]


def prepared(*files, **inputs):
    path = Path(PrepareBOLD(in_files=list(files), **inputs).run().outputs.prepared_file)
    return load_bold_info(path), list(load_prepared(path).series)


def assert_plain(*files, **inputs):
    info, series = prepared(*files, **inputs)
    assert_array_equal(info.space.mask, BRAIN)
    assert_allclose(series, [EXPECTED] * len(series), rtol=1e-4)
    assert ["Counting them twice" in text for text in info.warnings] == [True] * (len(series) - 1)
    return info


def scans(folder, suffix=".nii", kind=nib.Nifti1Image, extra=()):
    """As int16, so that each has a scale factor of its own."""
    Path(folder).mkdir()
    for number in range(60):
        volume = VALUES[..., number].reshape(*BRAIN.shape, *extra)
        kind(volume, AFFINE, dtype=np.int16).to_filename(f"{folder}/f{number + 1}{suffix}")
    return sorted(map(str, Path(folder).absolute().iterdir()))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.nii", nib.Nifti1Image),
        ("a.nii.gz", nib.Nifti2Image),
        ("a.img", nib.Nifti1Pair),
        ("a.hdr", nib.Spm2AnalyzeImage),
    ],
)
@pytest.mark.parametrize(("order", "dtype"), [("<", np.float32), (">", np.int16)])
def test_four_dimensional_files(name, kind, order, dtype):
    kind(VALUES, AFFINE, kind.header_class(endianness=order), dtype=dtype).to_filename(name)
    assert_plain(name)
    mean = nib.load("mean.nii.gz")
    assert (mean.get_data_dtype(), mean.dataobj.slope) == (np.float32, 1)


def test_lists_and_folders_of_scans():
    assert_plain(*scans("plain"))
    assert_plain(*scans("pairs", ".img", nib.Nifti1Pair))
    assert len(assert_plain(scans("deep", ".nii.gz", extra=[1]), "plain", "pairs").runs) == 3
    save_image("plain/meanf1.nii", VALUES[..., 0])
    with pytest.raises(InputError, match=r"'f#\.nii', 'meanf#\.nii'"):
        prepared("plain")
    assert "mean image" in prepared(*map(str, Path("plain").iterdir()))[0].warnings[0]


def test_a_missing_scan_is_noticed():
    scans("gap"), Path("gap/f20.nii").unlink()
    assert "f21.nii: the numbering jumps after f19.nii" in prepared("gap")[0].warnings[0]


def test_damaged_scans():
    values = VALUES.copy()
    values[1:4, ..., 7] = np.nan
    info = prepared(save_image("a.nii", values))[0]
    assert info.dropped_voxels["not_finite"] == BRAIN[1:4].sum()
    assert "Only 24 of the mask's 60 voxels" in info.warnings[0]
    values[..., 7] = np.nan
    with pytest.raises(InputError, match="scan 7, counted from 0"):
        prepared(save_image("a.nii", values))
    values[..., 7] = 0
    assert "the first being number 7" in prepared(save_image("a.nii", values))[0].warnings[0]


def test_scans_that_spm_has_not_resliced():
    places = np.repeat(AFFINE[..., None], 60, axis=2)
    savemat("a.mat", {"mat": places})
    assert_plain(save_image("a.nii", VALUES))
    places[0, 3, 30:] += 0.5
    savemat("a.mat", {"mat": places})
    assert "Reslice" in prepared("a.nii")[0].warnings[0]


def test_the_cache_sees_each_file_of_a_pair():
    nib.Nifti1Pair(BRAIN.astype(np.uint8), AFFINE).to_filename("mask.hdr")
    inputs = PrepareBOLD(in_files=save_image("a.nii", VALUES), mask_image="mask.hdr").inputs
    before = inputs.get_hashval()[1]
    os.utime("mask.img", (0, 0))
    assert inputs.get_hashval()[1] != before


def test_a_mask_in_percent_gets_a_warning():
    mask = save_image("m.nii", np.minimum(VALUES[..., 0], 100))
    assert (
        "graded, up to 100" in prepared(save_image("a.nii", VALUES), mask_image=mask)[0].warnings[0]
    )


def test_a_run_and_a_mask_in_another_axis_order():
    turn = [[1, -1], [2, 1], [0, -1]]
    for name, values in (("turned.nii", VALUES), ("mask.nii", BRAIN.astype(np.uint8))):
        nib.Nifti1Image(values, AFFINE).as_reoriented(np.array(turn)).to_filename(name)
    info = assert_plain(save_image("a.nii", VALUES), "turned.nii", mask_image="mask.nii")
    assert "turned.nii: its axes" in info.notes[0]


def test_a_mask_on_another_grid_is_resampled_on_request():
    affine = AFFINE @ [
        [1 / 3, 0, 0, -1 / 3],
        [0, 1 / 3, 0, -1 / 3],
        [0, 0, 1 / 3, -1 / 3],
        [0, 0, 0, 1],
    ]
    mask = save_image("mask.nii", np.kron(BRAIN, np.ones((3, 3, 3), np.uint8)), affine)
    with pytest.raises(InputError, match=r"24 x 21 x 18.*8 x 7 x 6.*--resample-mask"):
        prepared(save_image("a.nii", VALUES), mask_image=mask)
    assert "resampled" in assert_plain("a.nii", mask_image=mask, resample_mask=True).notes[0]


def test_masks_of_probabilities_and_with_a_fourth_axis():
    probabilities = np.where(BRAIN, 0.9, 0.2)[..., None]
    info = assert_plain(save_image("a.nii", VALUES), mask_image=save_image("m.nii", probabilities))
    assert "thresholded at 0.5" in info.notes[0]


def test_what_is_not_a_volume_series():
    axes = cifti2.SeriesAxis(0, 2, 5), cifti2.BrainModelAxis.from_mask(np.ones(9), "cortex_left")
    cifti2.Cifti2Image(np.ones((5, 9), np.float32), axes).to_filename("a.dtseries.nii")
    save_text("renamed.nii", Path("a.dtseries.nii").read_bytes())
    gifti.GiftiImage().to_filename("a.func.gii")
    save_image("single.nii", VALUES[..., 0])
    save_text("cut.nii.gz", save_image("whole.nii.gz", VALUES).read_bytes()[:-500])
    for name, message in (
        ("a.dtseries.nii", "surface"),
        ("renamed.nii", "surface"),
        ("a.func.gii", "no data"),
        (save_events("e.tsv", EVENTS), "Repeat an option"),
        ("single.nii", "not a time series"),
        ("cut.nii.gz", "truncated"),
    ):
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            prepared(name)


def test_z_scored_data_work_with_the_options_that_the_message_names():
    path, mask = save_image("z.nii", NOISE), save_image("mask.nii", BRAIN.astype(np.uint8))
    for inputs in ({"scaling": "none"}, {"mask_image": mask}):
        with pytest.raises(InputError, match="--scaling none and --mask"):
            prepared(path, **inputs)
    assert_allclose(
        prepared(path, mask_image=mask, scaling="none")[1][0], NOISE.T[:, BRAIN.T], 1e-6
    )


@pytest.mark.parametrize(("fwhm", "warns"), [(0, False), (3, False), (6, True), (8, True)])
def test_smoothed_data_get_a_warning(fwhm, warns):
    noise = np.random.default_rng(1).normal(size=(20, 20, 14, 12))
    values = (
        800 + 8 * gaussian_filter(noise, [fwhm / 3 / 2.355] * 3 + [0]) + 9 * NOISE[0, 0, 0, :12]
    )
    warnings = prepared(save_image("a.nii", values))[0].warnings
    assert [f"about {fwhm} mm smooth" in text for text in warnings] == [True] * warns


def timed(header=2, unit="sec", sidecar=None, events=EVENTS, **inputs):
    Path("a.json").unlink(missing_ok=True)
    if sidecar:
        save_text("a.json", json.dumps(sidecar))
    image = nib.Nifti1Image(VALUES, AFFINE)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = header
    image.to_filename("a.nii")
    prepared("a.nii")
    return design(prepared_file="prepared.npz", events_files=save_events("e.tsv", events), **inputs)


@pytest.mark.parametrize(("header", "unit"), [(0, "sec"), (2000, "sec"), (1, "unknown")])
def test_a_header_without_a_usable_tr(header, unit):
    with pytest.raises(InputError, match=f"its header gives {header}.*--tr"):
        timed(header, unit)
    assert_same_design(timed(header, unit, {"RepetitionTime": 2}), timed(2000, "msec"))
    assert_same_design(timed(header, unit, interscan_interval=2), timed())


def test_a_tr_of_one_second_left_by_a_converter():
    with pytest.raises(InputError, match=r"events go on until 104 s.*TR 1 s"):
        timed(1)
    assert "converters" in timed(1, events=EVENTS[:1]).warnings[0]


def test_the_sidecar_may_be_inherited():
    Path("sub-01/func").mkdir(parents=True)
    (
        save_text("dataset_description.json", "{}"),
        save_text("task-a_bold.json", '{"RepetitionTime": 3}'),
    )
    run = prepared(save_image("sub-01/func/sub-01_task-a_bold.nii", VALUES))[0].runs[0]
    assert (run.tr, run.tr_source) == (3, "sidecar")


@pytest.mark.parametrize(
    ("sidecar", "inputs", "seconds"),
    [
        ({"SliceTimingCorrected": True, "StartTime": 1.5}, {}, 1.5),
        ({"SliceTimingCorrected": True}, {}, 1),
        ({"SliceTimingCorrected": False}, {}, 0.875),
        ({"StartTime": 1.5}, {"slice_time_ref": 0}, 0),
    ],
)
def test_slice_timing_shifts_the_model(sidecar, inputs, seconds):
    found = timed(sidecar=sidecar, **inputs)
    moved = [(onset - (seconds - 0.875), *rest) for onset, *rest in EVENTS]
    assert_same_design(found, timed(events=moved))
    assert found.settings["sampled_fraction_of_tr"] == [seconds / 2]
    assert f"sampled {seconds:g} s into each TR" in found.notes[0]


def test_the_shift_has_the_right_sign():
    """A response that peaks at 5 s is seen in the scan that counts as taken then."""
    peaks = [
        timed(events=[(21, 0, "a")], slice_time_ref=ref).runs[0].task.argmax() for ref in (0, 1)
    ]
    assert peaks == [13, 12]
    with pytest.raises(InputError, match="--slice-time-ref"):
        timed(sidecar={"StartTime": 1000})


@pytest.mark.parametrize(
    ("name", "kind"), [("a.nii", nib.Nifti1Image), ("a.img", nib.AnalyzeImage)]
)
def test_a_run_without_an_orientation_is_warned_of(name, kind):
    nib.save(kind(VALUES, None), name)
    info, _ = prepared(str(Path(name).absolute()))
    assert ["does not say how it is oriented" in text for text in info.warnings] == [True]
    assert nib.aff2axcodes(info.space.affine)[0] == "L"
