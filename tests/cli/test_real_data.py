import csv
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from tests.support.files import load_map, load_summary, spatialvb

AUDITORY_PEAKS = [(57, -22, 11), (-66, -28, 14)]


@pytest.mark.parametrize("method", [[], ["--method", "vb"]])
def test_auditory_cortex_is_found_on_both_sides(real_data, method):
    inputs = [real_data / "auditory/w_bold.nii.gz", "--events", real_data / "auditory/events.tsv"]
    options = "--tr 7 --contrast c=listening --effect-threshold 1 --out o"
    spatialvb("fit", *inputs, *options.split(), *method)
    assert load_summary("o")["converged"]
    image, page = (
        nib.load("o/contrast-c_stat-ppm_statmap.nii.gz"),
        Path("o/report.html").read_text(),
    )
    with Path("o/contrast-c_clusters.tsv").open() as stream:
        rows = [row for row in csv.DictReader(stream, delimiter="\t") if int(row["cluster"]) <= 2]
    listed = np.array([[float(row[axis]) for axis in "xyz"] for row in rows])
    for peak in AUDITORY_PEAKS:
        index = np.rint(np.linalg.inv(image.affine) @ [*peak, 1])[:3].astype(int)
        assert image.dataobj[tuple(index)] > 0.99
        distances = np.linalg.norm(listed - peak, axis=1)
        assert distances.min() < 6
        assert "{:g}, {:g}, {:g}".format(*listed[distances.argmin()]) in page


def haxby_inputs(real_data):
    runs = sorted((real_data / "haxby/sub001/BOLD").glob("task001_run*"))
    events = [word for run in runs for word in ("--events", run / "bold_events.tsv")]
    return [
        *(run / "bold_1slice.nii.gz" for run in runs),
        *events,
        "--mask",
        real_data / "haxby/mask.nii.gz",
    ]


def best_model():
    with Path("o/models.tsv").open() as stream:
        return max(
            csv.DictReader(stream, delimiter="\t"), key=lambda row: float(row["probability"])
        )["model"]


def test_haxby_categories_differ(real_data):
    spatialvb("anova", *haxby_inputs(real_data), "--factor", "trial_type", "--out", "o")
    assert (load_map("o/effect-trial_type_stat-ppm_statmap.nii.gz") > 0.999).sum() > 5


def test_haxby_onsets_are_too_late_for_the_canonical_response(real_data):
    spatialvb("bases", *haxby_inputs(real_data), "--sphere", 17, 21, 0, 6, "--out", "o")
    assert best_model() != "canonical"


def test_bases_and_noise_on_the_auditory_run(real_data):
    inputs = [real_data / "auditory/w_bold.nii.gz", "--events", real_data / "auditory/events.tsv"]
    spatialvb("bases", *inputs, "--tr", 7, "--sphere", *AUDITORY_PEAKS[0], 6, "--out", "o")
    assert best_model() in Path("o/report.html").read_text()
    shutil.rmtree("o")
    spatialvb("noise", *inputs, "--tr", 7, "--ar-order", 0, "--ar-order", 1, "--out", "o")
    assert "ar1-ugl" in Path("o/report.html").read_text()


def test_twelve_haxby_runs_fit_as_one_model(real_data):
    runs = sorted((real_data / "haxby/sub001/BOLD").glob("task001_run*"))
    inputs = [run / "bold_1slice.nii.gz" for run in runs]
    for run in runs:
        inputs += ["--events", run / "bold_events.tsv", "--confounds", run / "bold_moest.txt"]
    mask = real_data / "haxby/mask.nii.gz"
    spatialvb("fit", *inputs, "--mask", mask, "--contrast", "d=house - face", "--out", "o")
    summary = load_summary("o")
    assert (len(summary["runs"]), len(summary["regressors"]), summary["converged"]) == (12, 8, True)

    inside, task, data = load_map(mask) > 0, [], []
    for number, run in enumerate(runs, 1):
        design = np.loadtxt(f"o/run-{number:02d}_design.tsv", skiprows=1)
        series = load_map(run / "bold_1slice.nii.gz")[inside].T
        clean = np.eye(len(design)) - design[:, 8:] @ np.linalg.pinv(design[:, 8:])
        task.append(clean @ design[:, :8])
        data.append(clean @ series * 100 / series.mean())
    effects, column = (
        np.linalg.lstsq(np.vstack(task), np.vstack(data))[0],
        summary["regressors"].index,
    )
    plain = effects[column("house")] - effects[column("face")]
    assert (
        np.corrcoef(load_map("o/contrast-d_stat-effect_statmap.nii.gz")[inside], plain)[0, 1] > 0.7
    )
    assert load_map("o/contrast-d_stat-ppm_statmap.nii.gz")[inside][plain.argmax()] > 0.999
