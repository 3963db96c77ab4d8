"""The group level of ``bids``, on studies whose first-level maps are known."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from nipype_spatialvb.records import SubjectStatus
from tests.support.files import load_map, save_image, save_text, spatialvb
from tests.support.subject_maps import PEAK, SHAPE, subject_maps

WEIGHTS = {"faces": [1, -1], "face_only": [1, 0]}
RAW = "contrast-{}_stat-raweffect_statmap.nii.gz"


class Study:
    """Writes what the participant level would, without its fits."""

    def __init__(self):
        self.rows, self.maps = [], {}
        Path("raw").mkdir()
        Path("out").mkdir()
        save_text("out/index.html", "<main><p>Subjects</p></main>")

    def add(
        self, sub, ses=None, size=2, variance=0.1, names=("faces",), status="done", space="MNI"
    ):
        prefix = f"sub-{sub}{f'_ses-{ses}' * bool(ses)}_task-a{f'_space-{space}' * bool(space)}"
        row = SubjectStatus(f"sub-{sub}", "a", status, 1, prefix, session=ses)
        (folder := Path("out", row.folder)).mkdir(parents=True, exist_ok=True)
        for name in names:
            values = self.maps[sub, ses, name] = subject_maps([size], len(self.maps))[0]
            stem = folder / f"{prefix}_contrast-{name}_stat-raw"
            save_image(f"{stem}effect_statmap.nii.gz", values)
            save_image(f"{stem}variance_statmap.nii.gz", np.full(SHAPE, variance, np.float32))
        contrasts = [{"name": n, "weights": [WEIGHTS[n]], "multivariate": False} for n in names]
        summary = {"regressors": ["face", "house"], "effect_units": "%", "converged": True}
        save_text(
            folder / f"{prefix}_fit.json",
            json.dumps(summary | {"contrasts": contrasts, "warnings": []}),
        )
        self.rows.append({k: v for k, v in asdict(row).items() if k != "session"} | {"filters": {}})
        record = {"format_version": 1, "analysis": "first-level", "subjects": self.rows}
        save_text("out/study.json", json.dumps(record))

    def mean(self, subjects, ses=None, name="faces"):
        return np.mean([self.maps[sub, ses, name] for sub in subjects], axis=0)


@pytest.fixture
def study():
    return Study()


def group(*words, status=0):
    return spatialvb("bids", "raw", "out", "group", "--no-report", *words, status=status)


def raw(name="mean", folder="out/group"):
    return pytest.approx(load_map(f"{folder}/{RAW.format(name)}"), abs=1e-5)


@pytest.mark.slow
def test_sessions_are_combined_within_each_subject(study):
    for sub in "abcdefgh":
        study.add(sub, "pre", size=1, variance=0.1)
        study.add(sub, "post", size=3, variance=0.3)
    assert "8 subjects" in group().stdout
    before, after = (study.mean("abcdefgh", ses) for ses in ("pre", "post"))
    assert 0.75 * before + 0.25 * after == raw()
    assert load_map("out/group/contrast-mean_stat-findings_statmap.nii.gz")[PEAK] > 1

    study.add("i", "pre")
    for sub in "abcdefghi":
        study.add(sub)
    group()
    assert study.mean("abcdefghi") == raw()
    assert "lack of session 'pre' or 'post': 'sub-i'" in group("--paired", "pre", "post").stderr
    assert after - before == raw()
    assert "'sub-i'" in group("--session-label", "post").stderr
    assert after == raw()
    folders = sorted(Path("out").glob("sub-[a-h]"))
    spatialvb("group", *folders, "--paired", "post", "pre", "--no-report", "--out", "other")
    assert before - after == raw(folder="other")


def test_each_contrast_gets_the_subjects_who_have_it(study):
    for sub in "abc":
        study.add(sub, names=WEIGHTS)
    study.add("d", names=["face_only"])
    study.add("e", names=WEIGHTS, status="failed")
    warnings = group().stderr
    assert warnings.count("sub-e_task-a_space-MNI is left out") == 1
    assert "From faces: sub-d_task-a_space-MNI is left out" in warnings
    assert study.mean("abc") == raw(folder="out/group/from-faces")
    assert study.mean("abcd", name="face_only") == raw(folder="out/group/from-face_only")
    assert 'href="group/from-faces/group.json"' in Path("out/index.html").read_text()
    assert "/group" in Path("out/.bidsignore").read_text().split()
    refused = spatialvb("group", "out/sub-a", "out/sub-e", "--out", "other", status=2)
    assert "lists this subject as failed" in refused.output

    group("--from-contrast", "faces", "--participant-label", "a", "sub-c")
    assert study.mean("ac") == raw()
    assert not [*Path("out/group").glob("from-*")]
    assert "from-faces" not in Path("out/index.html").read_text()
    group()
    assert not [*Path("out/group").glob("contrast-*"), *Path("out/group").glob("*.json")]


def test_the_participant_levels_command_line_is_understood(study):
    for sub in "abcd":
        study.add(sub, names=WEIGHTS)
    save_text("raw/participants.tsv", "participant_id\tgroup\nd\tx\nc\tx\nb\ty\na\ty\n")
    first = ["--derivatives", "raw", "--task", "a", "--space", "MNI", "--high-pass", 100]
    first += ["--contrast", "faces=face - house"]
    assert "Only the participant level uses --high-pass" in group(*first).stderr
    assert study.mean("abcd") == raw()
    group(*first, "--between", "group", "--contrast", "d=y - x")
    assert study.mean("ab") - study.mean("cd") == raw("d")
    assert "subjects  sub-a, sub-b, sub-c, sub-d" in group("--dry-run").stdout
    for words, message in (
        (["--contrast", "faces=house - face"], "were not given the contrast"),
        (["--contrast", "d=y - x"], "'mean'"),
        (["--from-contrast", "houses"], "no subject has the contrast 'houses'"),
        (["--session-label", "pre"], "no fit of ses-pre alone"),
        (["--paired", "pre", "post"], "with --session-label"),
        (["--filter", "run-1"], "no fit of run-1 alone"),
        (["--participant-label", "z"], "no fit of sub-z"),
    ):
        assert message in group(*words, status=2).output
    words = ["bids", "raw", "out", "participant"]
    assert "Missing option '--derivatives'" in spatialvb(*words, status=2).output
    assert "for the group level" in spatialvb(*words, *first, "--between", "x", status=2).output


@pytest.mark.parametrize("space", ["", "T1w"])
def test_a_study_that_cannot_have_a_group(study, space):
    assert "First run spatialvb bids at the participant level" in group(status=2).output
    for sub in "abc":
        study.add(sub, space=space)
    assert "subject's own space" in group(status=2).output
    study.add("d")
    assert "Choose one, with the --space" in group(status=2).output
    assert not Path("out/group").exists()


def test_the_demo_goes_from_bids_to_a_group(monkeypatch):
    monkeypatch.setattr("nipype_spatialvb.cli._demo._N_SUBJECTS", 3)
    words = ["--control", "joint", "--plugin", "Linear", "--no-report", "--out", "demo"]
    assert (
        "  mean: no findings (effect of either sign, joint"
        in spatialvb("demo", "--study", *words).stdout
    )
    truth = load_map("demo/bids/derivatives/truth-face_minus_house.nii.gz")
    found = load_map(f"demo/results/group/{RAW.format('mean')}")
    assert np.corrcoef(truth.ravel(), found.ravel())[0, 1] > 0.7
