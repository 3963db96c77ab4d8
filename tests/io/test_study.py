"""Finding a study's files. No image is opened, so they are empty."""

from pathlib import Path

import pytest

from nipype_spatialvb import InputError
from nipype_spatialvb.io.bids import find_subjects
from nipype_spatialvb.io.confounds import read_confounds
from tests.support.files import save_text

RAW, DERIVED = Path("raw"), Path("derived")


def touch(root, *names, text=""):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def preprocessed(stem, *grids):
    folder = "/".join([*(part for part in stem.split("_") if part[:3] in ("sub", "ses")), "func"])
    touch(DERIVED / folder, f"{stem}_desc-confounds_timeseries.tsv")
    for grid in grids or ("_space-MNI",):
        ends = ("preproc_bold.nii.gz", "brain_mask.nii.gz")
        touch(DERIVED / folder, *(f"{stem}{grid}_desc-{end}" for end in ends))


def find(task="t", labels=(), confounds=True, **filters):
    return find_subjects(RAW, DERIVED, task, labels, filters, confounds)


def names(subject, field):
    return [Path(path).name for path in subject.inputs[field]]


@pytest.fixture(autouse=True)
def _shared_files(_in_empty_folder):
    touch(RAW, "task-t_events.tsv")
    touch(RAW, "task-t_bold.json", text='{"RepetitionTime": 2}')


def test_the_most_specific_events_and_metadata_apply():
    for run in (10, 2, 1):
        preprocessed(f"sub-1_task-t_run-{run}")
    touch(RAW, "sub-1/func/sub-1_task-t_run-02_events.tsv", "sub-1/func/sub-1_task-u_events.tsv")
    touch(RAW, "sub-1/sub-1_task-t_run-10_bold.json", text='{"RepetitionTime": 3}')
    touch(RAW, "sub-1/func/sub-1_task-t_run-10_bold.json", text='{"EchoTime": 0.03}')
    sidecar = "sub-1/func/sub-1_task-t_run-1_space-MNI_desc-preproc_bold.json"
    touch(DERIVED, sidecar, text='{"RepetitionTime": 1}')
    (subject,) = find()
    assert [name.split("_")[2] for name in names(subject, "bold_files")] == [
        "run-1",
        "run-2",
        "run-10",
    ]
    shared, of_run_2 = "task-t_events.tsv", "sub-1_task-t_run-02_events.tsv"
    assert names(subject, "events_files") == [shared, of_run_2, shared]
    assert [entry["RepetitionTime"] for entry in subject.inputs["metadata"]] == [1, 2, 3]
    assert subject.prefix == "sub-1_task-t_space-MNI"


def test_sessions_form_one_model_unless_one_is_chosen():
    preprocessed("sub-1_ses-a_task-t")
    preprocessed("sub-1_ses-b_task-t")
    preprocessed("sub-2_ses-a_task-t")
    preprocessed("sub-3_ses-a_task-other")
    both, _ = find()
    assert (both.folder, len(both.inputs["bold_files"])) == ("sub-1", 2)
    (later,) = find(ses=["b"])
    assert (later.folder, later.prefix) == ("sub-1/ses-b", "sub-1_ses-b_task-t_space-MNI")


def test_it_asks_which_space_and_resolution():
    preprocessed("sub-1_task-t", "", "_space-MNI_res-1", "_space-MNI_res-2")
    with pytest.raises(InputError, match=r"'MNI', 'none'. Choose one with --space"):
        find()
    with pytest.raises(InputError, match=r"'1', '2'. Choose one with --resolution"):
        find(space=["MNI"])
    (subject,) = find(space=["MNI"], res=["2"])
    assert names(subject, "brain_masks") == ["sub-1_task-t_space-MNI_res-2_desc-brain_mask.nii.gz"]
    assert find(space=["none"])[0].prefix == "sub-1_task-t"


def test_a_fault_stays_with_its_subject():
    for label in "12345":
        preprocessed(f"sub-{label}_task-t_acq-a_run-1")
    touch(
        RAW, "sub-1/func/sub-1_task-t_acq-a_run-2_bold.nii.gz", "sub-6/func/sub-6_task-t_bold.nii"
    )
    touch(RAW / "sub-2/func", "sub-2_task-t_run-1_events.tsv", "sub-2_task-t_acq-a_events.tsv")
    touch(RAW, "sub-3/sub-3_task-t_bold.json", text="{")
    next(DERIVED.glob("sub-4/func/*.tsv")).unlink()
    link = next(DERIVED.glob("sub-5/func/*_bold.nii.gz"))
    link.unlink()
    link.symlink_to("not fetched")
    first, *others = find()
    assert first.problem is None
    assert "run-2_bold.nii.gz" in first.warnings[0]
    causes = ["equally", "valid JSON", "--no-confounds", "broken link", "fMRIPrep finished"]
    for subject, cause in zip(others, causes, strict=True):
        assert cause in subject.problem
    assert find(labels=["sub-4"], confounds=False)[0].problem is None


@pytest.mark.parametrize(
    ("tree", "task", "bold", "confounds"),
    [
        ("bids-examples", "balloonanalogrisktask", "res-2_desc-preproc_bold", "timeseries"),
        ("openneuro", "balloonanalogrisktask", "res-2_desc-preproc_bold", "timeseries"),
        ("pybids", "mixedgamblestask", "2009cAsym_preproc", "bold_confounds"),
    ],
)
def test_real_fmriprep_trees(real_data, tree, task, bold, confounds):
    (listed,) = (real_data / "side_files/fmriprep_tree").glob(f"{tree}*.txt")
    for line in listed.read_text().split():
        if "/func/" in line:
            touch(DERIVED, line[line.index("sub-") :], text="{}")
    touch(RAW, f"task-{task}_events.tsv")
    subject = find(task, space=["MNI152NLin2009cAsym"])[0]
    runs = names(subject, "bold_files")
    assert len(runs) == len(names(subject, "brain_masks")) == (2 if tree == "pybids" else 3)
    assert all(name.endswith(f"{bold}.nii.gz") for name in runs)
    for run, table in zip(runs, names(subject, "confounds_files"), strict=True):
        assert table.endswith(f"{confounds}.tsv")
        assert table.split("_")[:3] == run.split("_")[:3]


@pytest.mark.parametrize(
    ("motion", "outlier"),
    [
        ("trans_x trans_y trans_z rot_x rot_y rot_z", "non_steady_state_outlier00"),
        ("TRANS_X TRANS_Y TRANS_Z ROT_X ROT_Y ROT_Z", "NON_STEADY_STATE_OUTLIER00"),
        ("X Y Z RotX RotY RotZ", "NonSteadyStateOutlier00"),
    ],
)
def test_default_confounds(motion, outlier):
    header = ["csf", *motion.split(), "trans_x_derivative1", outlier]
    path = save_text("c.tsv", "\t".join(header) + "\n" + ("\t".join("123456789") + "\n") * 3)
    assert list(read_confounds(path, (), True).series) == [*motion.split(), outlier]
    assert list(read_confounds(path, ["csf", "motion_outlier*"], True).series) == ["csf", outlier]


def echoes(stem, *numbers):
    touch(DERIVED / "sub-1/func", *(f"{stem}_echo-{n}_desc-preproc_bold.nii.gz" for n in numbers))


@pytest.mark.parametrize("extra", ["echo-1", "echo-02_part-mag", "part-mag", "chunk-1"])
def test_the_only_image_of_a_run_may_have_more_entities(extra):
    for run in (1, 2):
        preprocessed(f"sub-1_task-t_acq-a_ce-b_rec-c_dir-AP_run-{run}_{extra}", "_space-P_cohort-1")
    (subject,) = find()
    assert [len(files) for files in subject.inputs.values()] == [2] * 5
    assert subject.prefix == f"sub-1_task-t_acq-a_ce-b_rec-c_dir-AP_{extra}_space-P_cohort-1"


def test_confounds_and_masks_need_not_be_named_for_the_echo():
    preprocessed("sub-1_task-t")
    bold = next(DERIVED.rglob("*_bold.nii.gz"))
    bold.rename(bold.with_name(bold.name.replace("_space", "_echo-1_space")))
    (subject,) = find()
    assert names(subject, "confounds_files") == ["sub-1_task-t_desc-confounds_timeseries.tsv"]
    assert names(subject, "brain_masks") == ["sub-1_task-t_space-MNI_desc-brain_mask.nii.gz"]


def test_combined_echoes_take_the_events_and_sidecar_of_an_echo():
    preprocessed("sub-1_task-t")
    echoes("sub-1_task-t", 1, 2, 3)
    touch(DERIVED, "sub-1/func/sub-1_task-t_part-phase_space-MNI_desc-preproc_bold.nii.gz")
    func = RAW / "sub-1/func"
    touch(func, "sub-1_task-t_echo-1_events.tsv", "sub-1_task-t_echo-2_events.tsv")
    touch(func, "sub-1_task-t_echo-1_part-mag_bold.json", text='{"RepetitionTime": 3}')
    (subject,) = find()
    assert names(subject, "bold_files") == ["sub-1_task-t_space-MNI_desc-preproc_bold.nii.gz"]
    assert names(subject, "events_files") == ["sub-1_task-t_echo-1_events.tsv"]
    assert (subject.inputs["metadata"], subject.warnings) == ([{"RepetitionTime": 3}], ())
    touch(func, "sub-1_task-t_echo-2_events.tsv", text="other")
    assert "differ" in find()[0].problem


def test_echoes_and_reconstructions_are_never_runs():
    echoes("sub-1_task-t", 1, 2, 3)
    with pytest.raises(InputError, match="--filter echo-1"):
        find(confounds=False)
    (subject,) = find(confounds=False, echo=["2"])
    assert names(subject, "bold_files") == ["sub-1_task-t_echo-2_desc-preproc_bold.nii.gz"]
    assert "several images" in find(confounds=False, echo=["1", "2"])[0].problem
    preprocessed("sub-2_task-t_rec-a")
    preprocessed("sub-2_task-t_rec-b")
    first, second = find()
    assert "not their combination" in first.problem
    assert "several images" in second.problem


def test_a_failure_is_named_for_its_session():
    for session in "ab":
        preprocessed(f"sub-1_ses-{session}_task-t")
        touch(RAW, f"sub-2/ses-{session}/func/sub-2_ses-{session}_task-t_bold.nii")
    failed = [find(ses=[session])[1] for session in "ab"]
    assert [failure.prefix for failure in failed] == ["sub-2_ses-a_task-t", "sub-2_ses-b_task-t"]
    assert all(failure.problem for failure in failed)
