"""Runs with unequal effects, from the command and from Python to the warning."""

import json
from pathlib import Path

import numpy as np
import pytest

import nipype_spatialvb as svb
from tests.support.files import load_map, load_summary, save_image, save_table, spatialvb

BLOCKS = np.resize(np.repeat([0.0, 1], 8), 144)
CUBE = np.pad(np.ones((4, 4, 4)), 2)
WARNING = "The runs differ in the contrast"


def fit_runs(percents):
    rng, words = np.random.default_rng(1), []
    design = save_table("design.tsv", ["tap", "constant"], np.c_[BLOCKS, np.ones(len(BLOCKS))])
    for number, percent in enumerate(percents, 1):
        values = rng.normal(1000 + 10 * percent * CUBE[..., None] * (BLOCKS - 0.5), 10)
        words += [save_image(f"run-{number}.nii", values.astype("f4"), tr=2), "--design", design]
    mask = save_image("mask.nii", np.ones_like(CUBE))
    return spatialvb("fit", *words, "--mask", mask, "--contrast", "tap=tap", "--out", "out")


def test_unequal_runs_are_averaged_and_the_warning_reaches_every_output():
    printed = fit_runs((3, 1, 1)).output
    effect = load_map("out/contrast-tap_stat-raweffect_statmap.nii.gz")
    assert effect[CUBE > 0].mean() == pytest.approx(5 / 3, abs=0.04)  # three standard errors
    summary = load_summary("out")
    (contrast,) = summary["contrasts"]
    (warning,) = contrast["warnings"]
    effects = np.array(contrast["run_agreement"]["effects"])
    assert effects / effects.sum() == pytest.approx([0.6, 0.2, 0.2], abs=0.03)
    assert warning.startswith(f"{WARNING} 'tap'")
    assert warning in summary["warnings"]
    assert WARNING in printed
    report = Path("out/report.html").read_text()
    assert WARNING in report
    assert "about the average effect in these 3 runs" in report

    spatialvb("contrast", "out", "--contrast", "tap=tap", "--no-report", "--out", "again")
    assert json.loads(Path("again/contrast.json").read_text())["warnings"].count(warning) == 1
    with pytest.warns(UserWarning, match=WARNING):
        assert svb.load_fit("out").contrast("tap=tap").warnings == (warning,)


def test_equal_runs_give_no_warning():
    assert WARNING not in fit_runs((2, 2, 2)).output
    (contrast,) = load_summary("out")["contrasts"]
    assert contrast["run_agreement"]["runs"] == [1, 2, 3]
    assert contrast["warnings"] == []
