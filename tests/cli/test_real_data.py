import csv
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
