"""Designs from tables, whose rows must meet the right maps."""

import nibabel as nib
import numpy as np
import pytest

from nipype_spatialvb import InputError, fit_group
from nipype_spatialvb.plan.group import plan_group
from tests.support.files import save_text
from tests.support.subject_maps import numbered, save_maps

PARTICIPANTS = """participant_id,group,age,site,empty
sub-06,patient,60,north,n/a
sub-03,control,30,south,n/a
sub-07,patient,n/a,north,n/a
sub-01,control,10,north,n/a
sub-08,control,old,north,n/a
sub-05,patient,50,south,n/a
sub-02,control,20,north,n/a
sub-04,patient,40,north,n/a
"""


def plan(pattern="sub-{:02d}.nii", table=PARTICIPANTS, count=7, kind="participants", **options):
    names = numbered(pattern, count) if isinstance(pattern, str) else pattern
    return plan_group({"maps": save_maps(names), kind: save_text("table.csv", table), **options})


@pytest.mark.parametrize(
    ("pattern", "prefix"),
    [
        ("sub-{:02d}.nii", "sub-0"),
        ("sub-{:02d}/con.nii", "0"),
        ("sub-{:02d}.nii", ""),
        ("{:02d}/cope_01.nii", "sub-0"),
        ("con_P{}.nii", "P"),
    ],
)
def test_rows_are_matched_by_label(pattern, prefix):
    table = PARTICIPANTS.replace("sub-0", prefix)
    found = plan(pattern, table, between="group", covariate=["age", "site"])
    expected = [
        [1, 1, 1, 0, 0, 0],
        [0, 0, 0, 1, 1, 1],
        np.arange(10, 70, 10) - 35,
        np.array([0, 0, 1, 0, 1, 0]) - 1 / 3,
    ]
    assert found.design.columns == ("control", "patient", "age", "site_south")
    assert np.allclose(found.design.matrix.T, expected)
    assert found.design.groups == ("control",) * 3 + ("patient",) * 3
    names = ["control", "patient", "control-minus-patient", "age", "site_south"]
    assert [contrast[0] for contrast in found.options.contrasts] == names
    (warning,) = found.remarks.warnings
    assert "lack of 'age'" in warning
    assert warning.endswith("7'.")
    assert "no map for" in found.remarks.notes[0]
    assert "centred on its mean, 35" in found.remarks.notes[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern": "con_{:04d}.nii"}, "never matched by their order.*--design"),
        ({"count": 9}, "no row for 'sub-09'"),
        ({"count": 8, "covariate": ["age"]}, "line 6, column 'age': 'old' is not a number"),
        ({"covariate": ["height"]}, "no column 'height'"),
        ({"covariate": ["empty"]}, "no subject has all"),
        ({"count": 3, "between": "group"}, "'control' for every subject"),
        ({"count": 4, "between": "group"}, "only one subject in 'patient'"),
        ({"between": "group", "covariate": ["group"]}, "used twice"),
        ({"table": PARTICIPANTS + "01,patient,1,a,a", "between": "group"}, "2 rows, which differ"),
        (
            {"table": PARTICIPANTS.replace("5,patient", "5,Patient"), "between": "group"},
            "both 'Patient', 'patient'",
        ),
        (
            {"table": PARTICIPANTS.replace("5,patient", "5,patient."), "between": "group"},
            "Spell each level in one way",
        ),
        (
            {"table": "participant_id,a\n1,1\n001,2\n2,3\n", "count": 2},
            "cannot be matched for certain",
        ),
        (
            {
                "table": "participant_id,a,b\n1,1,2\n2,2,4\n3,4,8\n4,0,0\n",
                "count": 4,
                "covariate": ["a", "b"],
            },
            "'b' follows from",
        ),
        ({"kind": "design", "count": 8}, "'group' is text"),
        ({"kind": "design", "between": "group"}, "leave out --between"),
        ({"kind": "design", "table": "mean\n1\n1\n"}, "2 rows for 7 maps"),
        ({"kind": "design", "table": "1\n1\n1\n", "count": 3}, "no header"),
    ],
)
def test_a_table_that_cannot_be_used(changes, message):
    with pytest.raises(InputError, match=message):
        plan(**changes)


def test_a_design_is_used_as_it_stands_or_by_its_labels():
    rows = "participant_id,one,x\nsub-03,1,3\nsub-01,1,1\nsub-04,1,4\nsub-02,1,2\n"
    assert plan(table=rows, count=4, kind="design").design.matrix[:, 1].tolist() == [1, 2, 3, 4]
    found = plan(table="x\n3\n1\n4\n2\n", count=4, kind="design")
    assert found.design.matrix.T.tolist() == [[3, 1, 4, 2]]
    assert "no constant" in found.remarks.warnings[0]
    as_a_shell_sorts = plan(sorted(numbered("m{}.nii", 10)), "one" + "\n1" * 10, kind="design")
    assert "10 before 2" in as_a_shell_sorts.remarks.warnings[0]


def test_a_design_must_allow_for_repeated_subjects():
    names = [f"sub-{sub}_ses-{ses}.nii" for sub in "abcd" for ses in (1, 2)]
    loose = plan(names, "mean" + "\n1" * 8, kind="design")
    assert len(loose.observations) == 8
    assert "as independent" in loose.remarks.warnings[0]
    matrix = np.column_stack([np.repeat(np.eye(4, dtype=int), 2, axis=0), [0, 1] * 4])
    rows = [
        f"{name[:5]},{','.join(map(str, row))}" for name, row in zip(names, matrix, strict=True)
    ]
    header, options = "participant_id,a,b,c,d,later", {"kind": "design", "contrasts": ["d=later"]}
    assert not plan(names, "\n".join([header, *rows]), **options).remarks.warnings
    with pytest.raises(InputError, match="row 1 is of 'd', but map 1 is"):
        plan(names, "\n".join([header, *rows[::-1]]), **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_four_small_groups_are_not_taken_for_four_subjects():
    rng = np.random.default_rng(0)
    maps = {
        f"sub-{n}": nib.Nifti1Image(rng.normal(n % 4, 0.1, (5, 5, 5)), np.eye(4)) for n in range(12)
    }
    table = {"participant_id": list(maps), "site": ["abcd"[n % 4] for n in range(12)]}
    result = fit_group(maps, participants=table, between="site", contrast="c=d - a")
    assert not result.summary["design"]["paired"]
    assert np.median(result.contrast("c").raweffect.get_fdata()) == pytest.approx(3, abs=0.05)
