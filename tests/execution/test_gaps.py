"""Studies in which subjects differ in their conditions or sessions."""

import json
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nipype_spatialvb as svb
from nipype_spatialvb.io.store import study_results
from nipype_spatialvb.workflows import init_study_wf
from tests.support.files import DATA, load_map, save_image, save_text, spatialvb
from tests.support.studies import rows, statuses

RAW = Path("raw")
EFFECT = "stat-raweffect_statmap.nii.gz"


def write_run(label, conditions, session=None, step=21):
    """The same noise for everyone, and blocks of these conditions in turn."""
    names = [f"sub-{label}", *([f"ses-{session}"] if session else [])]
    stem = Path(*names, "func", "_".join([*names, "task-t"]))
    for root in (RAW, Path("derived")):
        (root / stem).parent.mkdir(parents=True, exist_ok=True)
    blocks = [f"{4 + step * n}\t8\t{name}\n" for n, name in enumerate(2 * [*conditions])]
    save_text(f"{RAW / stem}_events.tsv", "".join(["onset\tduration\ttrial_type\n", *blocks]))
    noise = np.random.default_rng(0).normal(100, 1, (4, 4, 3, 60)).astype("f4")
    return save_image(f"derived/{stem}_desc-preproc_bold.nii.gz", noise, tr=2)


def bids(*contrasts, more="--no-report", status=0):
    words = "bids raw out participant --derivatives derived --task t --no-confounds --method vb"
    asked = [word for contrast in contrasts for word in ("--contrast", contrast)]
    return spatialvb(*words.split(), "--plugin=Linear", *asked, *more.split(), status=status).output


def results():
    return json.loads(Path("out/study.json").read_text())["results"]


def test_a_subject_who_lacks_a_condition_gets_the_other_contrasts():
    write_run("1", "abc")
    write_run("2", "abc")
    contrasts = "late=c - a", "d=a - b", "any=a; c"
    bids(*contrasts, more="--no-report --participant-label 2")
    bold = write_run("2", "ab")
    output = bids(*contrasts, more="")
    assert statuses() == ["done", "done"]
    assert [row["skipped_contrasts"] for row in rows()] == ["n/a", "late, any"]
    assert "late: not estimated for sub-2." in output
    why = "The contrast 'late' was not estimated: this subject's design has no 'c'."
    pages = [Path("out", name).read_text() for name in ("index.html", rows()[1]["report"])]
    assert all(why in unescape(text) for text in (output, rows()[1]["warnings"], *pages))

    whole, lacking = results()
    assert (list(whole["contrasts"]), list(lacking["contrasts"])) == (["late", "d", "any"], ["d"])
    assert list(lacking["skipped_contrasts"]) == ["late", "any"]
    assert not list(Path("out/sub-2").glob("*contrast-late*"))
    alone = svb.fit(bold, events=min(RAW.glob("sub-2/func/*")), method="vb")
    expected = alone.contrast("a - b").raweffect.get_fdata()
    assert_allclose(load_map(f"out/{lacking['contrasts']['d']}{EFFECT}"), expected, atol=1e-5)


def test_a_noise_comparison_averages_the_contrasts_that_each_subject_has():
    write_run("1", "abc")
    write_run("2", "ab")
    places = {"bids_dir": RAW, "derivatives_dir": "derived", "output_dir": "out", "task": "t"}
    kind = {"analysis": "noise", "analysis_arguments": {"ar_orders": [0, 1]}}
    study = init_study_wf(**places, **kind, confounds=False, report=False)
    study.inputs.inputnode.contrasts = ["late=c - a", "d=a - b"]
    study.run("Linear")
    assert statuses() == ["done", "done"]
    assert [row["skipped_contrasts"] for row in rows()] == ["n/a", "late"]
    maps = sorted(Path("out").glob("sub-*/*_contrast-*_stat-effect_statmap.nii.gz"))
    found = [tuple(path.name.split("_")[::2][:2]) for path in maps]
    assert found == [("sub-1", "contrast-d"), ("sub-1", "contrast-late"), ("sub-2", "contrast-d")]


def test_a_job_of_one_subject_learns_of_a_condition_from_the_others_events():
    write_run("1", "abc", step=100)
    shutil.rmtree("derived/sub-1")
    write_run("2", "ab")
    one = "--no-report --participant-label 2"
    assert "'cc' is not a task regressor" in bids("x=cc", "y=c", more=one, status=2)
    assert not Path("out").exists()
    assert "y: not estimated for sub-2." in bids("y=c", more=one)


@pytest.mark.parametrize(
    ("first", "second", "contrast", "message"),
    [
        ("ab", "ac", "x=b - c", "is not a task regressor"),
        ("123", "13", "x=2*1", "could be names of conditions or weights"),
        ("123", "12", "x=2 -1 -1", "could be names of conditions or weights"),
        ("ab", "ba", "x=[1, -1]", "may differ between subjects"),
    ],
)
def test_a_contrast_that_is_nobodys_or_unclear_stops_everyone(first, second, contrast, message):
    write_run("1", first)
    write_run("2", second)
    output = bids(contrast, status=2)
    assert "2 of 2 subjects failed" in output
    assert message in output
    assert not Path("out").exists()


def test_numbered_and_collinear_conditions_make_gaps_too():
    write_run("1", "123")
    write_run("2", "13")
    write_run("3", "12", step=0)
    bids("x=1 - 2", more="--no-report --participant-label 2 3")
    missing, collinear = (record["skipped_contrasts"]["x"] for record in results())
    assert missing.endswith("has no '2'")
    assert "collinearity in '1', '2'" in collinear


@pytest.mark.slow
def test_sessions_stand_side_by_side():
    for label, session in ("1", "pre"), ("1", "post"), ("2", "pre"):
        write_run(label, "ab" if session == "pre" else "ba", session)
    Path("derived/sub-2/ses-post/anat").mkdir(parents=True)
    for more in ("--session-label pre", "--session-label post"):
        bids("d=a - b", more=f"--no-report {more}")
    assert [row["session"] for row in rows()] == ["post", "pre", "pre"]
    assert [record["sessions"] for record in results()] == [["post"], ["pre"], ["pre"]]
    post, pre, _ = (load_map(f"out/{record['contrasts']['d']}{EFFECT}") for record in results())
    assert_allclose(post, -pre, atol=1e-4)

    bids("d=a - b")
    assert [record["sessions"] for record in results()] == [
        ["post"],
        ["pre"],
        ["post", "pre"],
        ["pre"],
    ]
    assert all(Path(f"out/{record['stem']}mask.nii.gz").exists() for record in results())
    assert Path("out/sub-1/sub-1_ses-post_task-t_desc-acrossSes_design.tsv").exists()
    assert study_results(Path("out")) == results()


def test_the_index_shows_doubts_and_keeps_a_users_bidsignore():
    write_run("1", "ab")
    write_run("2", "ab")
    Path("out").mkdir()
    save_text("out/.bidsignore", "mine")
    bids(more="--no-report --participant-label 1")
    summary = Path("out/sub-1/sub-1_task-t_fit.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"doubts": ["<In scans?>"]}))
    bids(more="--no-report --participant-label 2")
    assert [row["doubts"] for row in rows()] == ["<In scans?>", "n/a"]
    assert "&lt;In scans?&gt;" in Path("out/index.html").read_text()
    lines = Path("out/.bidsignore").read_text().splitlines()
    assert (lines[0], lines.count("*_statmap.*")) == ("mine", 1)


def test_the_maps_of_a_released_study_are_found():
    shutil.unpack_archive(DATA / "release-97b9b3a/study.tar.xz", filter="data")
    (result,) = study_results(Path("study"))
    assert Path(f"study/{result['contrasts']['c']}stat-effect_statmap.nii.gz").exists()
