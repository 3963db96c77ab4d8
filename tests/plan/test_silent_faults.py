"""Inputs that are well formed, and would give a plausible wrong answer without a word."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nipype_spatialvb as svb
from nipype_spatialvb import InputError, analysis
from nipype_spatialvb.interfaces import PrepareBOLD
from nipype_spatialvb.io.bids import find_subjects
from nipype_spatialvb.io.images import open_runs
from nipype_spatialvb.records import DataOptions, doubts_among
from tests.support.designs import design, save_events
from tests.support.files import save_image, save_table, save_text

SHAPE = (5, 4, 4)
ONSETS = np.arange(4, 105, 9)


def scans(n_scans=60, seed=0):
    return np.random.default_rng(seed).normal(1000, 5, (*SHAPE, n_scans)).astype("f4")


def opened(*runs, **options):
    return open_runs(DataOptions(in_files=list(map(str, runs)), **options))


def prepared(values, scaling="global"):
    mask = str(save_image("mask.nii", np.ones(SHAPE, "u1")))
    return analysis.prepare(opened(save_image("bold.nii", values, tr=2), mask_image=mask), scaling)


@pytest.mark.parametrize("scaling", ["global", "voxel"])
def test_what_resampling_leaves_beyond_the_field_of_view_counts_as_zero(scaling):
    values = scans()
    values[:2] = 0
    (expected,) = prepared(values, scaling).series
    values[:2] = np.random.default_rng(1).uniform(-0.01, 0.05, values[:2].shape)
    found = prepared(values, scaling)
    assert_array_equal(*found.series, expected)
    assert (found.bold.dropped_voxels["nearly_zero"], found.bold.warnings) == (32, ())


def test_a_mask_that_holds_air_says_how_much_the_effects_grow():
    values = scans()
    values[:2] /= 50
    (warning,) = prepared(values).bold.warnings
    assert "40% of the mask's voxels are nearly dark" in warning
    assert f"{1 / (0.6 + 0.4 / 50):.2g} times too large" in warning
    assert prepared(values, "none").bold.warnings == ()


def test_a_runs_failed_mask_is_named_unless_the_chosen_voxels_escape_it():
    run, whole = save_image("bold.nii", scans(), tr=2), np.ones(SHAPE, "u1")
    part = whole * (np.arange(5) > 0)[:, None, None].astype("u1")
    good, poor = str(save_image("good.nii", whole)), str(save_image("poor.nii", part))
    for masks in ([good, poor], [poor, good, good]):
        (warning,) = opened(run, brain_masks=masks).warnings
        assert warning.startswith(f"{poor}: it lacks 20% of the voxels")
    assert opened(run, mask_image=poor, brain_masks=[good, good]).warnings == ()
    assert opened(run, mask_image=poor, brain_masks=[good, poor]).warnings == ()


@pytest.mark.parametrize(
    ("first", "second", "is_warned"),
    [
        ("echo-1", "echo-2", True),
        ("run-1_part-mag", "run-01_part-phase", True),
        ("desc-preproc", "desc-denoised", True),
        ("run-1_echo-1", "run-2_echo-2", False),
        ("dir-AP", "dir-PA", False),
    ],
)
def test_images_of_one_acquisition_are_not_taken_for_runs_in_silence(first, second, is_warned):
    runs = [
        save_image(f"sub-1_task-t_{entities}_bold.nii", scans(), tr=2)
        for entities in (first, second)
    ]
    assert ["the same scans" in text for text in opened(*runs).warnings] == [True] * is_warned


def test_dummy_scans_get_a_warning_until_they_are_left_out():
    values = scans()
    values[..., :3] *= np.array([1.3, 1.1, 1.04], "f4")
    bold, mask = save_image("bold.nii", values, tr=2), np.ones(SHAPE)
    events = save_events("events.tsv", [(onset, 0, "a") for onset in ONSETS])
    with pytest.warns(UserWarning, match="first 3 scans are much brighter.*scans 0 to 2"):
        svb.fit(bold, events=events, mask=mask, outliers=save_text("one.txt", "0\n"))
    listed = save_text("all.txt", "0\n1\n2\n")
    assert svb.fit(bold, events=events, mask=mask, outliers=listed).warnings == ()


def write_study(name="desc-preproc_bold.nii", n_raw=None, sidecars=({}, {})):
    raw, derived = (Path(root, "sub-1/func") for root in ("raw", "derived"))
    for folder, end, sidecar in zip((raw, derived), ("bold.nii", name), sidecars, strict=True):
        folder.mkdir(parents=True)
        save_text(folder / f"sub-1_task-t_{end.split('.')[0]}.json", json.dumps(sidecar))
    save_events(raw / "sub-1_task-t_events.tsv", [(onset, 0, "a") for onset in ONSETS])
    save_image(derived / f"sub-1_task-t_{name}", scans(), tr=2)
    if n_raw:
        save_image(raw / "sub-1_task-t_bold.nii", scans(n_raw), tr=2)
    else:
        (raw / "sub-1_task-t_bold.nii.gz").symlink_to("not-fetched")
    return find_subjects(Path("raw"), Path("derived"), "t", (), {}, False)[0].inputs


@pytest.mark.parametrize(
    ("n_raw", "discarded", "seconds"),
    [(64, (0, 0), 8), (None, (2, 5), 6), (60, (0, 4), 0), (None, (4, 4), 0)],
)
def test_scans_removed_in_preprocessing_are_a_doubt(n_raw, discarded, seconds):
    sidecars = [{"NumberOfVolumesDiscardedByUser": count} for count in discarded]
    inputs = write_study(n_raw=n_raw, sidecars=sidecars)
    doubts = doubts_among(opened(*inputs["bold_files"], metadata=inputs["metadata"]).warnings)
    assert [f"onsets are {seconds} s late" in text for text in doubts] == [True] * bool(seconds)


@pytest.mark.parametrize(
    "name", ["desc-smoothAROMAnonaggr_bold.nii", "part-phase_desc-preproc_bold.nii"]
)
def test_derivatives_without_a_usable_image_show_what_they_have(name):
    with pytest.raises(InputError, match=f"only files such as .*{name}"):
        write_study(name)


def test_numbered_confounds_go_to_the_images_of_their_runs():
    values = np.random.default_rng(0).normal(size=(2, 2, 60))
    events = save_events("events.tsv", [(onset, 0, "a") for onset in ONSETS])
    tables = [
        str(save_table(f"{kind}_run-{run + 1}.tsv", [kind], values[run, index]))
        for run in (1, 0)
        for index, kind in enumerate(("motion", "pulse"))
    ]
    runs = [save_image(f"run-{run}.nii", scans(seed=run), tr=2) for run in (1, 2)]
    file = PrepareBOLD(in_files=runs).run().outputs.prepared_file
    found = design(prepared_file=file, events_files=[events] * 2, confounds_files=tables)
    for run, confounds in zip(found.runs, values, strict=True):
        assert_allclose(
            run.nuisance[:, -2:].T, confounds - confounds.mean(axis=1, keepdims=True), atol=1e-9
        )


def test_a_short_run_may_lack_cosines_but_a_chosen_column_needs_values():
    events = save_events("events.tsv", [(onset, 0, "a") for onset in ONSETS])
    table = str(save_table("c.tsv", ["trans_x", "csf"], [[n**2, np.nan] for n in range(60)]))
    inputs = {"events_files": events, "confounds_files": table}
    found = design(**inputs, confound_columns=["trans_?", "cosine*"])
    assert found.settings["confound_columns"] == ["trans_x"]
    for name, cause in (("cosines", "no column 'cosines'"), ("csf", "'csf' holds no numbers")):
        with pytest.raises(InputError, match=cause):
            design(**inputs, confound_columns=["trans_?", name])


def test_confounds_in_ready_designs_are_not_shared_in_silence():
    values = np.column_stack([np.random.default_rng(0).uniform(size=(60, 2)), np.ones(60)])
    plain, marked = (
        str(save_table(f"{name}.tsv", ["a", name, "constant"], values))
        for name in ("trans_x", "confound_trans_x")
    )
    (warning,) = design(design_files=[plain, plain]).warnings
    assert "'trans_x' count as task regressors" in warning
    assert design(design_files=[plain]).warnings == design(design_files=[marked] * 2).warnings == ()


def test_correlated_modulators_name_the_option_that_parts_them():
    rng = np.random.default_rng(0)
    gain = rng.normal(size=len(ONSETS))
    loss = gain + rng.normal(0, 0.5, len(ONSETS))
    rows = [
        (onset, 0, "a", *modulators) for onset, *modulators in zip(ONSETS, gain, loss, strict=True)
    ]
    events = save_events("events.tsv", rows, ("gain", "loss"))
    inputs = {"events_files": events, "modulators": ["gain", "loss"]}
    (warning,) = design(**inputs).warnings
    assert f"correlate by {np.corrcoef(gain, loss)[0, 1]:.2f}" in warning
    assert "--orthogonalization basis" in warning

    apart = design(**inputs, orthogonalization="basis")
    heights = [(*row[:3], 1 + 2 * row[3] - 3 * row[4]) for row in rows]
    signal = design(events_files=save_events("true.tsv", heights, ["modulation"])).runs[0].task
    assert_allclose(np.linalg.lstsq(apart.runs[0].task, signal)[0].ravel(), [1, 2, -3])
    assert apart.warnings == ()


@pytest.mark.parametrize(("brief", "other", "n_warnings"), [(0, 1, 1), ("n/a", 4, 1), (0, 0.1, 0)])
def test_impulses_among_events_that_last(brief, other, n_warnings):
    rows = [(onset, other if n % 3 else brief, "a") for n, onset in enumerate(ONSETS)]
    found = design(events_files=save_events("events.tsv", rows)).warnings
    assert len(found) == n_warnings
    assert all("4 of the 12 events" in text and "lasting 0.125 s" in text for text in found)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("onset duration trial_type\n1\t0\ta\n9\t0\tb\n", "tabs between them as in the other rows"),
        ("onset\tduration\ttrial_type\n1\t0\ta\n9 0\tb\n", "line 3.* If spaces stand between"),
        ("onset\tduration trial_type\n1\t0 a\n9\t0 b\n", "If spaces stand between"),
    ],
)
def test_spaces_among_tabs_are_named_as_the_cause(text, remedy):
    with pytest.raises(InputError, match=remedy):
        design(events_files=str(save_text("events.tsv", text)))


@pytest.mark.parametrize("slip", ["face.", "\uff46ace"])
def test_a_slip_in_one_name_is_pointed_out(slip):
    found = design(events_files=save_events("events.tsv", [(9, 0, "face"), (99, 0, slip)]))
    assert sorted(found.regressors) == ["face", slip]
    assert ["spell them alike" in text for text in found.warnings] == [True]
