"""The hyperpriors, from the command and from Python to the fit and what is said of it."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nipype_spatialvb as svb
from tests.support.files import load_map, load_summary, save_image, save_table, spatialvb

INPUTS = ["bold.nii", "--design", "design.tsv", "--scaling", "none", "--ar-order", "1"]
# So narrow that each precision must come out at scale x shape: 3, 0.5 and 200.
FIXED = {"spatial": (3e-7, 1e7), "noise": (5e-8, 1e7), "ar": (2e-5, 1e7)}


@pytest.fixture(autouse=True)
def _data(_in_empty_folder):
    task = np.arange(60) // 6 % 2
    save_table("design.tsv", ["a", "constant"], np.c_[task, np.ones(60)])
    save_image("bold.nii", 100 + task + np.random.default_rng(0).normal(size=(15, 15, 1, 60)))


def fit(out, options, status=0):
    return spatialvb("fit", *INPUTS, "--out", out, *options.split(), status=status)


def in_python(**options):
    return svb.fit("bold.nii", design="design.tsv", scaling="none", ar_order=1, **options)


@pytest.mark.filterwarnings("ignore::nipype_spatialvb.ConvergenceWarning")
@pytest.mark.parametrize("method", ["vb", "mcmc --chains 1 --max-iterations 40"])
def test_each_precision_follows_its_own_scale_and_shape(method):
    flags = " ".join(f"--{name}-hyperprior {b} {c}" for name, (b, c) in FIXED.items())
    said = fit("out", f"--method {method} {flags}").stderr
    summary = load_summary("out")
    assert_allclose(summary["hyperparameters"]["spatial_precision"], 3, rtol=1e-3)
    assert_allclose(summary["hyperparameters"]["ar_precision"], 200, rtol=1e-3)
    assert_allclose(load_map("out/stat-noisesd_statmap.nii.gz"), 2**0.5, rtol=1e-3)
    assert summary["settings"]["ar_hyperprior"] == {"scale": 2e-5, "shape": 1e7}
    assert "scale 5e-08 and shape 1e+07 for the noise" in Path("out/report.html").read_text()
    assert "give --noise-hyperprior a larger" in said
    assert "give --spatial-hyperprior a larger" in said


def test_python_gives_what_the_command_does_and_compare_names_the_difference():
    assert "Using --method vb" in fit("printed", "--spatial-hyperprior 10 1 --no-report").stderr
    evidence = in_python(method="vb", spatial_hyperprior=(10, 1)).summary["log_evidence"]
    assert evidence == pytest.approx(load_summary("printed")["log_evidence"], abs=1e-6)
    fit("usual", "--method vb --no-report")
    assert abs(evidence - load_summary("usual")["log_evidence"]) > 0.1
    said = spatialvb("compare", "usual", "printed", "--out", "out").stderr
    assert "The fits differ in --spatial-hyperprior, so" in said
    for shape in (0.1, 1):
        assert f"scale 10 and shape {shape} for the effect" in Path("out/report.html").read_text()


def test_all_the_noise_models_get_it():
    options = "--ar-order 0 --ar-hyperprior 2e-5 1e7 --no-report --out out"
    assert "differ in --" not in spatialvb("noise", *INPUTS, *options.split()).stderr
    fits = json.loads(Path("out/compare.json").read_text())["fits"]
    assert_allclose(fits["ar1-ugl"]["hyperparameters"]["ar_precision"], 200, rtol=1e-3)


def test_one_that_the_model_does_not_use_is_not_claimed():
    said = fit("out", "--prior uninformative --spatial-hyperprior 10 1").stderr
    assert "--spatial-hyperprior has no effect" in said
    assert "for the effect images" not in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--noise-hyperprior 0 1", "scale of --noise-hyperprior is 0"),
        ("--ar-hyperprior 1 nan", "shape of --ar-hyperprior is nan"),
        ("--ar-hyperprior 1 1e30", "up to 1e8"),
        ("--method adaptive --ar-hyperprior 1 1", "adaptive method has no --ar-hyperprior"),
    ],
)
def test_bad_values_are_refused_before_fitting(options, message):
    said = fit("out", options, status=2).stderr
    assert message in said
    assert "iteration" not in said


@pytest.mark.parametrize("value", [10, "10", (1, 2, 3), ("1", 2), {"scale": 1, "shape": 1}])
def test_python_takes_only_a_pair_of_numbers(value):
    with pytest.raises(svb.InputError, match=r"noise_hyperprior: .* cannot be used"):
        in_python(method="vb", noise_hyperprior=value)


def test_a_study_hands_it_to_its_subjects(coarse_study):
    words = ["bids", coarse_study, "study", "participant", "--participant-label", "01"]
    words += ["--task", "pictures", "--derivatives", coarse_study / "derivatives/fmriprep"]
    options = "--ar-order 0 --spatial-hyperprior 3e-7 1e7 --plugin Linear --no-report"
    spatialvb(*words, *options.split())
    found = svb.load_fit("study/sub-01").summary["hyperparameters"]
    assert_allclose(found["spatial_precision"], 3, rtol=1e-2)
