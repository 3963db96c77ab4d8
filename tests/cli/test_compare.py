import csv
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.files import load_map, load_summary, save_image, save_text, spatialvb


def fit(files, out, *options, events=None, bold=None):
    inputs = [bold or files.bold, "--events", events or files.events, "--contrast", "f=faces"]
    spatialvb("fit", *inputs, "--method", "vb", "--no-report", *options, "--out", out)
    return out


def moved_events(files, path, seconds):
    header, *rows = (line.split("\t") for line in files.events.read_text().splitlines())
    rows = [[str(float(onset) + seconds), *rest] for onset, *rest in rows]
    return save_text(path, "\n".join(map("\t".join, [header, *rows])))


def models(out="out"):
    with Path(out, "models.tsv").open() as stream:
        return {
            (row["region"], row["model"]): row for row in csv.DictReader(stream, delimiter="\t")
        }


@pytest.fixture(scope="module")
def pair(subject_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    late = moved_events(subject_files, folder / "late.tsv", 2)
    return fit(subject_files, folder / "true"), fit(subject_files, folder / "late", events=late)


def test_the_generating_model_wins_where_the_signal_is(pair, subject):
    active = subject.space.to_volume(subject.effects.max(axis=0) > 1)
    atlas = save_image("atlas.nii.gz", 1 + active.astype(np.uint8), subject.space.affine)
    regions = ["--region", atlas, "--region-label", 2, "--sphere", -1.5, 1.5, 1.5, 0]
    spatialvb("compare", *pair, *regions, "--contrast", "f=faces", "--out", "out")
    table = models()
    assert float(table["whole-mask", "true"]["probability"]) > 0.999
    assert float(table["whole-mask", "late"]["log_evidence"]) == pytest.approx(
        load_summary(pair[1])["log_evidence"]
    )
    assert table["sphere_-1.5_1.5_1.5_0", "true"]["n_voxels"] == "1"

    factors = load_map("out/model-late_stat-logbf_statmap.nii.gz")
    assert table["atlas-2", "late"]["kind"] == "summed contributions"
    assert float(table["atlas-2", "late"]["log_bayes_factor"]) == pytest.approx(
        factors[active].sum()
    )
    assert np.median(load_map("out/model-true_stat-ppm_statmap.nii.gz")[active]) > 0.9
    name = "contrast-f_stat-ppm_statmap.nii.gz"
    assert_allclose(load_map(f"out/{name}"), load_map(pair[0] / name), atol=1e-6)
    assert "not the evidence of a model of this region" in Path("out/report.html").read_text()


def test_bayes_factor_ignores_the_scale_of_the_data_and_the_order_of_conditions(
    pair, subject_files
):
    image = nib.load(subject_files.bold)
    bold = save_image("scaled.nii", 7.3 * image.get_fdata(), image.affine, tr=2)
    for name, seconds in (("true", 0), ("late", 2)):
        events = moved_events(subject_files, "events.tsv", seconds)
        events.write_text(events.read_text().replace("houses", "buildings"))
        fit(subject_files, name, events=events, bold=bold)
    spatialvb("compare", "true", "late", "--no-report", "--out", "out")
    expected = load_summary(pair[1])["log_evidence"] - load_summary(pair[0])["log_evidence"]
    assert float(models()["whole-mask", "late"]["log_bayes_factor"]) == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.slow
def test_the_generating_ar_order_wins(subject_files):
    options = ["--conditioned-scans", 3, "--ar-prior", "shrinkage"]
    fits = [fit(subject_files, f"ar{order}", "--ar-order", order, *options) for order in range(4)]
    assert "Warning" not in spatialvb("compare", *fits, "--no-report", "--out", "out").stderr
    assert float(models()["whole-mask", "ar2"]["probability"]) > 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method adaptive", "no evidence"),
        ("--mask small.nii", "voxels differ"),
        ("--scaling voxel", "scaling differs"),
        ("--ar-order 1", "--conditioned-scans 3"),
        ("--high-pass 60", "nuisance regressors differ"),
    ],
)
def test_fits_that_differ_are_refused(pair, subject_files, subject, options, message):
    save_image("small.nii", (subject.space.mask & (np.arange(12) > 5)) * 1.0, subject.space.affine)
    other = fit(subject_files, "other", *options.split())
    assert message in spatialvb("compare", pair[0], other, "--out", "out", status=2).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("change", "message"), [(np.s_[..., :-2], "scans differ"), (np.s_[..., ::-1], "data differ")]
)
def test_other_data_are_refused(pair, subject_files, change, message):
    image = nib.load(subject_files.bold)
    bold = save_image("other.nii", image.get_fdata()[change], image.affine, tr=2)
    other = fit(subject_files, "other", bold=bold)
    assert message in spatialvb("compare", pair[0], other, "--out", "out", status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sphere 500 0 0 6", "no analysed voxel"),
        ("--prior-probability 1", "for each of the 2 models"),
        ("--name a --name A", "name of its own"),
        ("--contrast x=cats", "every model must have"),
        ("--contrast x=faces;houses", "several rows"),
        (".", "holds no fit.npz"),
    ],
)
def test_bad_options(pair, options, message):
    assert message in spatialvb("compare", *pair, *options.split(), "--out", "out", status=2).stderr
