"""Findings and regions, from the command to the files, the summary and the pages."""

import csv
import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nipype_spatialvb as svb
from nipype_spatialvb.inference.findings import Finder
from nipype_spatialvb.interfaces import ComputePPM, WriteReport
from tests.release.test_promises import unpack
from tests.report.fits import parse, text_of
from tests.support.files import DATA, load_map, load_summary, save_image, spatialvb
from tests.support.studies import bids

CONTRASTS = "--contrast", "d=faces - houses", "--contrast", "any=faces; houses"
FINDINGS = "contrast-d_stat-findings_statmap.nii.gz"


def rows_of(path):
    with Path(path).open() as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def fit(files, *words, status=0):
    return spatialvb("fit", files.bold, "--events", files.events, *words, status=status)


@pytest.fixture(scope="module")
def atlas(subject_files, tmp_path_factory):
    """Labels 2 and 7 halve the brain, and 9 lies outside it."""
    like = nib.load(subject_files.bold)
    labels = np.full(like.shape[:3], 2, np.uint8)
    labels[7:], labels[0, 0, 0] = 7, 9
    return save_image(tmp_path_factory.mktemp("atlas") / "halves.nii.gz", labels, like.affine)


@pytest.fixture(scope="module")
def fitted(subject_files, atlas, tmp_path_factory):
    out = tmp_path_factory.mktemp("findings") / "out"
    regions = "--atlas", atlas, "--sphere", 0, 0, 0, 7
    return out, fit(subject_files, *CONTRASTS, *regions, "--out", out).stdout


def test_the_files_the_summary_and_the_page_agree(fitted):
    out, printed = fitted
    found, effect = (
        load_map(out / FINDINGS.replace("findings", k)) for k in ("findings", "effect")
    )
    counts, peaks = (
        load_summary(out)["contrasts"][0]["findings"],
        rows_of(out / "contrast-d_findings.tsv"),
    )
    assert_array_equal(found[found != 0], effect[found != 0])
    assert (counts["n_positive"], counts["n_negative"]) == ((found > 0).sum(), (found < 0).sum())
    size = np.count_nonzero(found)
    assert 0 < size == sum(int(row["n_voxels"]) for row in peaks if row["peak"] == "1")
    assert printed.startswith(f"d: findings in {size} voxels")
    assert "Uncorrected: P(effect > 0) > 0.95" in printed
    assert not list(out.glob("*findings.npz"))

    page = parse(out / "report.html")
    section = page.get_element_by_id("contrast1")
    assert text_of(section.find_class("headline")[0]).startswith(f"Findings in {size:,} voxels")
    assert section.find_class("tiles")[0].get("aria-label") == "Findings"
    for row, peak in zip(section.find_class("findings")[0][1:], peaks, strict=False):
        assert float(row[3].text.split()[0]) == pytest.approx(float(peak["effect"]), abs=0.006)
    assert section.find_class("clusters") == section.find("details").find_class("clusters")
    assert "expected share of false voxels" in text_of(page.get_element_by_id("methods"))


def test_a_region_is_the_mean_of_the_raw_map(fitted, atlas):
    out, printed = fitted
    rows = {row["region"]: row for row in rows_of(out / "contrast-d_regions.tsv")}
    assert list(rows) == ["sphere_0_0_0_7", "halves-2", "halves-7"]
    inside = (load_map(atlas) == 7) & (load_map(out / "mask.nii.gz") > 0)
    mean = load_map(out / "contrast-d_stat-raweffect_statmap.nii.gz")[inside].mean()
    assert float(rows["halves-7"]["effect"]) == pytest.approx(mean, abs=1e-6)
    assert (rows["halves-7"]["n_voxels"], rows["halves-7"]["negligible"]) == (
        str(inside.sum()),
        "n/a",
    )
    assert f"Mean in halves-7: {mean:.3g} (95 % interval" in printed

    table = parse(out / "report.html").find_class("regions")[0]

    def place(element):
        return float(element.get("style").removeprefix("left:").partition("%")[0])

    ticks = [(place(tick), float(tick.text)) for tick in table.find_class("interval-axis")[0]]
    to_value = np.polyfit(*np.transpose(ticks), 1)
    for shown, row in zip(table[1:], rows.values(), strict=True):
        drawn = [np.polyval(to_value, place(shown.find(f".//{tag}"))) for tag in "bi"]
        assert drawn == pytest.approx([float(row["effect"]), float(row["lower"])], abs=1e-3)
        written = list(map(float, shown[3].text.split(" to ")))
        assert written == pytest.approx([float(row["lower"]), float(row["upper"])], abs=1e-3)


def test_null_onsets_give_no_findings(subject_files):
    noise = np.random.default_rng(0).normal(100, 1, (10, 10, 8, 120)).astype(np.float32)
    bold = save_image("noise.nii", noise, tr=2)
    words = "--events", subject_files.events, *CONTRASTS[:2], "--probability", 0.5, "--out", "out"
    first, second = spatialvb("fit", bold, *words).stdout.splitlines()[:2]
    assert first == "d: no findings (effect of either sign, false discovery rate 0.05)."
    assert second.startswith("  Uncorrected, and so not a result:")
    assert not load_map(f"out/{FINDINGS}").any()
    assert len(Path("out/contrast-d_findings.tsv").read_text().splitlines()) == 1
    (section,) = parse("out/report.html").find_class("contrast")
    assert "There are no findings" in text_of(section)
    assert section.find_class("tiles") == section.find("details").find_class("tiles")


def test_an_uncalibrated_method_says_so_and_gives_no_rate(subject_files):
    words = *CONTRASTS[:2], "--method", "vb", "--sphere", 0, 0, 0, 7, "--out", "out"
    printed = fit(subject_files, *words).stdout
    for text in (printed, text_of(parse("out/report.html").find("body"))):
        assert "cannot be calibrated" in text
        assert "discovery rate" not in text
        assert "no findings" not in text
    assert not list(Path("out").glob("*findings*"))
    assert rows_of("out/contrast-d_regions.tsv")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sphere", 900, 0, 0, 5], "holds no analysed voxel"),
        (["--sphere", -19.5, -22.5, -16.5, 1], "holds no analysed voxel"),  # outside the brain only
        (["--atlas", "absent.nii"], "does not exist"),
        (["--error-rate", 0.9], "error rate is 0.9"),
    ],
)
def test_a_bad_request_is_refused_before_the_fit(subject_files, words, message):
    result = fit(subject_files, *CONTRASTS, *words, "--work-dir", "work", "--out", "out", status=2)
    assert message in result.stderr
    assert not list(Path().rglob("fit.npz"))


def test_contrast_repeats_the_fit_and_leaves_it_alone(fitted, atlas):
    out, _ = fitted
    before = contents(out)
    spatialvb("contrast", out, *CONTRASTS, "--atlas", atlas, "--sphere", 0, 0, 0, 7, "--out", "new")
    new = contents("new")
    assert {name for name in before if name.startswith("contrast-")} < set(new)
    assert_allclose(load_map(f"new/{FINDINGS}"), load_map(out / FINDINGS), atol=1e-6)
    assert json.loads(new["contrast.json"])["fit_file"] == str(out / "fit.npz")

    printed = spatialvb(
        *("contrast", out / "fit.npz", *CONTRASTS[:2], "--control", "joint", "--error-rate", 0.1),
        *("--direction", "negative", "--effect-threshold", 0.2, "--out", "new"),
    ).stdout
    assert "(effect < -0.2, joint error rate 0.1)" in printed
    assert load_map(f"new/{FINDINGS}").min() < load_map(f"new/{FINDINGS}").max() == 0
    assert Path("new/previous/contrast-d_regions.tsv").exists()

    Path("link").symlink_to(out)
    for target in (out, "link"):
        refused = spatialvb("contrast", out, *CONTRASTS, "--out", target, status=2)
        assert "it holds the fit" in refused.stderr
    assert contents(out) == before


def test_contrasts_and_fits_do_not_share_a_folder(fitted, subject_files):
    shutil.copytree(fitted[0], "other")
    words = "contrast", fitted[0], *CONTRASTS[:2], "--no-report", "--out"
    assert "another kind of analysis" in spatialvb(*words, "other", status=2).stderr
    spatialvb(*words, "new")
    assert "another kind of analysis" in fit(subject_files, "--out", "new", status=2).stderr


def test_a_fit_of_format_1_says_what_needs_a_refit():
    unpack(DATA / "release-97b9b3a/fits.tar.xz")
    words = "contrast", "fits/adaptive", "--contrast", "c=face_new - house_new", "--out", "out"
    assert "fit the data again" in spatialvb(*words).stdout
    assert not [*Path("out").glob("*findings*"), *Path("out").glob("*raw*")]
    refused = spatialvb(*words, "--sphere", -12, 0, 0, 6, status=2)
    assert "Fit the data again" in refused.stderr


def test_the_report_takes_only_its_own_findings(fitted, monkeypatch):
    inputs = {"fit_file": fitted[0] / "fit.npz", "contrasts": ["d=faces - houses"]}
    files = ComputePPM(**inputs).run().outputs.findings_files
    alone = Path(WriteReport(**inputs).run().outputs.report_file).read_text()
    monkeypatch.delattr(Finder, "find")
    page = WriteReport(**inputs, findings_files=files).run().outputs.report_file
    assert Path(page).read_text() == alone
    for change in ({"contrasts": ["d=faces"]}, {"control": "joint"}, {"effect_threshold": 0.1}):
        with pytest.raises(svb.InputError, match="other contrasts or other options"):
            WriteReport(**inputs | change, findings_files=files).run()


def test_python_gives_the_same(fitted, atlas):
    out, _ = fitted
    result = svb.load_fit(out)
    maps = result.contrast("d=faces - houses", sphere=(0, 0, 0, 7), atlas=nib.load(atlas))
    assert_allclose(maps.findings.get_fdata(), load_map(out / FINDINGS), atol=1e-6)
    expected = [float(row["lower"]) for row in rows_of(out / "contrast-d_regions.tsv")]
    assert [row["lower"] for row in maps.regions] == pytest.approx(expected)
    assert "findings in" in repr(maps)
    (half,) = result.contrast("faces - houses", region=load_map(atlas) == 7).regions
    assert half == maps.regions[2] | {"region": "region"}
    for bad in ({"control": "fwe"}, {"sphere": (0, 0, 0)}, {"error_rate": 2}, {"region": 3}):
        with pytest.raises(svb.InputError):
            result.contrast("faces", **bad)


def test_anova_leads_with_what_is_found(subject_files):
    words = "anova", subject_files.bold, "--events", subject_files.events, "--factor", "trial_type"
    printed = spatialvb(*words, "--control", "joint", "--out", "out").stdout
    size = np.count_nonzero(load_map("out/effect-trial_type_stat-findings_statmap.nii.gz"))
    assert f"the effect trial_type is found, in {size} voxels" in printed
    assert "probability" not in printed
    assert {row["found"] for row in rows_of("out/effects.tsv")} == {"true"}
    assert "2 of 2 found (joint error rate 0.05)" in text_of(parse("out/report.html"))
    refused = spatialvb(*words, "--direction", "positive", "--out", "other", status=2)
    assert "have no sign" in refused.stderr


@pytest.mark.slow
def test_the_index_of_a_study_leads_with_findings(example_study):
    words = *bids(example_study), "--plugin", "Linear", "--participant-label"
    spatialvb(*words, "01")
    printed = spatialvb(*words, "02", "--method", "adaptive", "--sphere", -12, 0, 0, 6).stdout
    claim = "c: findings in 1 of 1 subject (effect of either sign, false discovery rate 0.05)."
    assert printed.startswith(claim)
    page = parse("out/index.html")
    assert text_of(page.find_class("headline")[0]) == claim
    first, second = map(text_of, page.find_class("outcomes"))
    assert "not calibrated" in first
    assert second.endswith(" voxels")
    assert len(list(Path("out/sub-02").glob("*_regions.tsv"))) == 1
