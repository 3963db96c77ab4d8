"""A design that does not fit its data says so first."""

import json
from pathlib import Path

import numpy as np
import pytest

import nipype_spatialvb as svb
from nipype_spatialvb.records import DOUBT, doubts_among
from tests.support.designs import design, save_events
from tests.support.files import load_summary, save_image, spatialvb

ONSETS = np.arange(10.0, 380, 12)
VALUES = np.random.default_rng(0).normal(100, 1, (3, 3, 2, 200))


def events(onsets, duration=1):
    return save_events("e.tsv", [(t, duration, "ab"[n % 2]) for n, t in enumerate(onsets)])


@pytest.mark.parametrize(
    ("onsets", "options", "remedy"),
    [
        (ONSETS / 2, {}, "--timing-units scans"),
        (ONSETS / 1.5, {"interscan_interval": 1.5, "n_scans": 267}, "--timing-units scans"),
        (ONSETS / 60, {}, "--timing-units"),
        (ONSETS, {"timing_units": "msecs"}, "read with --timing-units msecs"),
        (ONSETS, {"interscan_interval": 3}, "--tr"),
        (ONSETS, {"interscan_interval": 1.7}, "--tr"),
        (ONSETS[:8], {}, "--tr"),
        (ONSETS[18:], {}, "--events"),
        (np.r_[-200, ONSETS], {}, "--events"),
    ],
)
def test_each_misfit_is_a_doubt_with_its_flag(onsets, options, remedy):
    found = design(events_files=events(onsets), **{"n_scans": 200} | options)
    (doubt,) = doubts_among(found.warnings)
    assert remedy in doubt


@pytest.mark.parametrize(
    "onsets", [ONSETS, ONSETS[:-5], np.r_[-8, ONSETS, 400], [20, 150, 280], ONSETS[4:]]
)
def test_ordinary_rests_and_end_markers_are_no_doubt(onsets):
    assert doubts_among(design(events_files=events(onsets), n_scans=200).warnings) == []


def test_real_designs_raise_no_doubt(real_data):
    for name, n_scans, tr in (("auditory", 84, 7), ("localizer", 128, 2.4)):
        path = real_data / name / "events.tsv"
        assert design(events_files=path, n_scans=n_scans, interscan_interval=tr).warnings == ()
    folders = sorted(real_data.glob("haxby/sub001/model/model001/onsets/*"))
    assert design(events_files=folders, n_scans=[121] * 12, interscan_interval=2.5).warnings == ()


def assert_doubt_leads(printed, folder):
    assert printed.startswith(DOUBT)
    assert "--timing-units scans" in printed.splitlines()[1]
    after_title = Path(folder, "report.html").read_text().partition("</h1>")[2].lstrip()
    assert after_title.startswith('<div class="doubts"')
    assert "--timing-units scans" in after_title.partition("</div>")[0]


def test_a_fit_leads_with_its_doubts():
    words = [save_image("b.nii", VALUES, tr=2), "--events", events(ONSETS / 2), "--method", "vb"]
    assert_doubt_leads(spatialvb("fit", *words, "--contrast", "c=a", "--out", "out").stdout, "out")
    summary = load_summary("out")
    assert len(summary["doubts"]) == 1
    assert summary["doubts"][0] in summary["warnings"]
    assert "timing_units='scans'" in svb.load_fit("out").doubts[0]


def test_python_takes_the_new_options_and_doubts_a_tr_against_the_sidecar():
    Path("b.json").write_text('{"RepetitionTime": 2}')
    table = {"onset": ONSETS, "duration": 1, "kind": ["a", "b"] * 15 + ["a"], "gain": ONSETS / 99}
    with pytest.warns(UserWarning, match="may not fit.*leave out `tr`"):
        result = svb.fit(
            save_image("b.nii", VALUES),
            events=table,
            condition_column="kind",
            amplitude_column="gain",
            confounds=[[VALUES[0, 0].T, {"pulse": VALUES[1, 1, 1] ** 2}]],
            tr=2.2,
            mask=np.arange(18).reshape(3, 3, 2) > 9,
            method="vb",
        )
    assert (result.regressors, len(result.summary["doubts"])) == (("a", "b"), 1)
    assert result.summary["settings"]["confound_columns"] == ["column0", "column1", "pulse"]


@pytest.mark.parametrize(
    "words",
    [
        "anova --factor trial_type --sphere 3 3 3 9",
        "bases --basis canonical --basis gamma --sphere 3 3 3 9",
        "noise --ar-order 0 --ar-order 1",
    ],
)
def test_the_other_analyses_lead_with_their_doubts(words):
    data = [save_image("b.nii", VALUES, tr=2), "--events", events(ONSETS / 2), "--out", "out"]
    assert_doubt_leads(spatialvb(*words.split(), *data).stdout, "out")
    (summary,) = Path("out").glob("*.json")
    assert len(json.loads(summary.read_text())["doubts"]) == 1


def test_a_contrast_of_unnamed_conditions_lists_the_likely_columns():
    path = Path(events(ONSETS))
    path.write_text(path.read_text().replace("trial_type", "stim_type"))
    words = [save_image("b.nii", VALUES, tr=2), "--events", path, "--contrast", "c=a"]
    message = spatialvb("fit", *words, "--out", "out", status=2).output
    assert "may be in 'stim_type' ('a', 'b'). Choose with --condition-column" in message
