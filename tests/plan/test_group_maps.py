"""What is read from each kind of map, and what is refused."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from nipype_spatialvb import InputError
from nipype_spatialvb.io.group import read_group
from nipype_spatialvb.plan.group import plan_group
from tests.support.files import AFFINE, save_image, save_text
from tests.support.subject_maps import SHAPE, numbered, save_maps, subject_maps

VALUES = subject_maps(np.ones(4))
VARIANCES = np.float32(np.random.default_rng(1).uniform(0.5, 2, VALUES.shape))


def read(maps, **options):
    return read_group(plan_group({"maps": list(map(str, maps)), **options}))


def volumes(data, kind="effects"):
    return np.moveaxis(data.maps.space.to_volume(getattr(data.maps, kind), np.nan), -1, 0)


def save_brik(stem, values, labels):
    """AFNI's axes point left, back and up."""
    matrix = (np.diag([-1, -1, 1, 1]) @ AFFINE)[:3].ravel().tolist()
    count = len(labels)
    attributes = {
        "DATASET_RANK": [3, count],
        "DATASET_DIMENSIONS": list(SHAPE),
        "DELTA": [-3.0, -3.0, 3.0],
        "IJK_TO_DICOM_REAL": matrix,
        "BRICK_TYPES": [3] * count,
        "BRICK_FLOAT_FACS": [0.0] * count,
        "BYTEORDER_STRING": "LSB_FIRST",
        "BRICK_LABS": "~".join(labels),
    }
    parts = []
    for name, value in attributes.items():
        kind = {str: "string", int: "integer", float: "float"}[type(value[0])]
        text = f"'{value}~" if kind == "string" else " ".join(map(str, value))
        parts.append(f"type = {kind}-attribute\nname = {name}\ncount = {len(value)}\n{text}")
    save_text(f"{stem}.HEAD", "\n\n".join(parts))
    save_text(f"{stem}.BRIK", np.stack([values] * count, -1).astype("<f4").tobytes("F"))


def test_each_programs_images_give_the_same_values():
    nib.Nifti1Pair(VALUES[0][..., None], AFFINE).to_filename("spm.img")
    save_image("afni.nii", VALUES[1][..., None, None])
    save_brik("coef+tlrc", VALUES[2], ["faces#0_Coef"])
    turned = nib.Nifti1Image(VALUES[3], AFFINE).as_reoriented([[2, -1], [0, 1], [1, -1]])
    turned.to_filename("turned.nii.gz")
    names = ["spm.hdr", "spm.img", "afni.nii", "coef+tlrc.BRIK", "coef+tlrc.HEAD", "turned.nii.gz"]
    data = read(names)
    assert np.array_equal(volumes(data), VALUES)
    assert data.maps.labels == ("spm", "afni", "coef+tlrc", "turned")
    assert not data.warnings


def test_one_4d_file_holds_the_subjects():
    for name, values in (("all.nii.gz", VALUES), ("var.nii.gz", VARIANCES)):
        save_image(name, np.moveaxis(values, 0, -1))
    data = read(["all.nii.gz"], variance=["var.nii.gz"])
    assert np.array_equal(volumes(data), VALUES)
    assert np.array_equal(volumes(data, "variances"), VARIANCES)
    with pytest.raises(InputError, match="4 volumes, which could be scans"):
        read(["all.nii.gz", "var.nii.gz"])


def test_a_bucket_is_refused_with_its_labels():
    save_brik("stats+tlrc", VALUES[0], ["faces#0_Coef", "faces#0_Tstat"])
    save_image("stats.nii", np.moveaxis(VALUES, 0, -1)[:, :, :, None])
    with pytest.raises(InputError, match=r"2 sub-bricks \('faces#0_Coef'.*3dbucket"):
        read(["stats+tlrc.HEAD"])
    with pytest.raises(InputError, match="bucket of 4"):
        read(["stats.nii"])


def test_the_rule_for_missing_voxels():
    values, variances, mask = VALUES.copy(), VARIANCES.copy(), np.ones(SHAPE, np.uint8)
    values[0, :3, 0, 0] = np.nan, np.inf, 0
    variances[1, :4, 1, 0] = np.nan, np.inf, 0, -1e-3
    mask[:, :, -1] = 0
    data = read(
        save_maps(numbered("cope{}.nii", 4), values),
        variance=save_maps(numbered("varcope{}.nii", 4), variances),
        mask=save_image("mask.nii", mask),
    )
    expected = VALUES.copy()
    expected[0, :3, 0, 0] = expected[1, :4, 1, 0] = expected[..., -1] = np.nan
    assert np.array_equal(volumes(data), expected, equal_nan=True)
    assert np.array_equal(np.isnan(volumes(data, "variances")), np.isnan(expected))
    assert "some of its variances are negative" in data.warnings[0]


def test_runs_are_combined_by_precision_or_else_equally():
    names = ["sub-1/run1.feat/{}.nii", "sub-2/{}.nii", "sub-1/run2.feat/{}.nii", "sub-3/{}.nii"]
    values = VALUES.copy()
    values[0, 0, 0, 0] = 0
    maps = save_maps([name.format("cope1") for name in names], values)
    data = read(maps, variance=save_maps([name.format("varcope1") for name in names], VARIANCES))
    weights = (values != 0)[::2] / VARIANCES[::2]
    assert data.maps.labels == ("sub-1", "sub-2", "sub-3")
    assert np.allclose(volumes(data)[0], np.average(values[::2], 0, weights), atol=1e-6)
    assert np.allclose(volumes(data, "variances")[0], 1 / weights.sum(axis=0))
    assert np.allclose(volumes(read(maps))[0], np.average(values[::2], 0, weights > 0), atol=1e-6)


@pytest.mark.parametrize("pattern", ["sub-{}_ses-{}_{}.nii", "sub-{}/{}/{}.nii"])
def test_paired_sessions_give_differences(pattern):
    cases = [(1, "post"), (1, "pre"), (2, "pre"), (2, "post"), (3, "pre")]
    values, variances = subject_maps(np.ones(5)), subject_maps(np.ones(5), 1) ** 2 + 1
    maps, variance = (
        save_maps([pattern.format(*case, kind) for case in cases], stack)
        for kind, stack in (("cope1", values), ("varcope1", variances))
    )
    data = read(maps, variance=variance, paired=["pre", "ses-post"])
    assert np.array_equal(volumes(data), values[[0, 3]] - values[[1, 2]])
    assert np.array_equal(volumes(data, "variances"), variances[[0, 3]] + variances[[1, 2]])
    assert data.warnings == ["Left out for lack of session 'pre' or 'post': 'sub-3'."]
    with pytest.raises(InputError, match="is of session 'after'"):
        read(maps, paired=["pre", "after"])


def test_a_shared_folder_names_no_subject():
    data = read(save_maps(numbered("sub-studies/s{}/con_0001.nii", 4)))
    assert data.maps.labels == ("s1", "s2", "s3", "s4")
    assert "one subject's folder" in data.warnings[0]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sub-1_run-01.nii", "given twice"),
        ("other/sub-2_ses-a.nii", "sub-2 is given twice"),
        ("sub-5_varcope1.nii", "map of variances"),
        ("sub-5_contrast-a_stat-findings_statmap.nii", "our own stat-findings"),
    ],
)
def test_a_name_that_shows_a_fault(name, message):
    maps = save_maps(["sub-1_run-1.nii", "sub-2.nii", "sub-3.nii", name])
    with pytest.raises(InputError, match=message):
        read(maps)


def test_values_that_show_a_fault():
    maps = save_maps(numbered("m{}.nii", 4))
    shutil.copy(maps[1], "copy.nii")
    Path("link.nii").symlink_to(maps[0])
    save_image("moved.nii", VALUES[0], np.diag([2.0, 2, 2, 1]))
    save_image("empty.nii", 0 * VALUES[0])
    save_image("brain.nii", np.float32(VALUES[0] > 0))
    for name, message in {
        "copy.nii": "copy.nii: it has the same values as .*m2.nii",
        "link.nii": "link.nii: it is given twice, also as .*m1.nii",
        "moved.nii": r"moved.nii: its grid is 8 x 9 x 7 .*\[2.0.*m1.nii is 8 x 9 x 7 .*\[3.0",
        "empty.nii": "0 or NaN at every voxel",
        "brain.nii": "it is a mask",
    }.items():
        with pytest.raises(InputError, match=message):
            read([*maps, name])


def test_variances_that_do_not_fit_their_maps():
    maps = save_maps(numbered("s{}/a.nii", 4))
    variances = save_maps(numbered("s{}/b.nii", 4), VARIANCES)
    for given, variance, message in (
        (variances, maps, "are negative.*swapped"),
        (maps, variances[:3], "3 variances for 4 maps"),
        (maps, variances[::-1], "belongs to another map"),
    ):
        with pytest.raises(InputError, match=message):
            read(given, variance=variance)


@pytest.mark.parametrize(
    ("name", "header", "scale", "warning"),
    [
        ("spmT_0001.nii", {}, 1, "t or z map"),
        ("zstat1.nii", {}, 1, "t or z map"),
        ("x_stat-t_statmap.nii", {}, 1, "t or z map"),
        ("x.nii", {"intent_code": 3}, 1, "t or z map"),
        ("x.nii", {"descrip": "SPM{T_[73.0]} - contrast 1: faces"}, 1, "t or z map"),
        ("x.nii", {}, 100, "same units"),
        ("x_space-MNI152Lin.nii", {}, 1, "different spaces"),
        ("x_space-T1w.nii", {}, 1, "subject's own space"),
        ("x_contrast-houses.nii", {}, 1, "different contrasts"),
        ("x_contrast-faces_stat-effect_statmap.nii", {}, 1, None),
    ],
)
def test_doubtful_maps_get_a_warning(name, header, scale, warning):
    maps = save_maps(numbered("sub-{}_space-MNI_contrast-faces.nii", 3), VALUES[:3])
    image = nib.Nifti1Image(scale * VALUES[3], AFFINE)
    for key, value in header.items():
        image.header[key] = value
    image.to_filename(name)
    warnings = read([*maps, name]).warnings
    assert (warning in warnings[0] and name in warnings[0]) if warning else not warnings
