"""A program written against a release keeps working, and the data that it stored still open."""

import csv
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import nipype_spatialvb as svb
from nipype_spatialvb.estimators.adaptive.unsmoothed import _flat
from tests.release import outputs, surface
from tests.support.files import DATA, load_map, load_summary, spatialvb
from tests.support.studies import PREFIX, fit_times, statuses

pytestmark = [
    pytest.mark.parametrize("release", sorted(DATA.glob("release-*")), ids=lambda path: path.name),
    pytest.mark.filterwarnings("ignore::nipype_spatialvb.ConvergenceWarning"),
]


def unpack(archive):
    with tarfile.open(archive) as opened:
        opened.extractall(filter="data")


@pytest.mark.filterwarnings("ignore:In the future, lists will no longer:DeprecationWarning")
def test_names_signatures_traits_fields_and_flags_are_kept(release):
    pinned = json.loads((release / "surface.json").read_text())
    assert not list(surface.losses(pinned, surface.describe()))


def test_output_files_columns_and_keys_are_kept(release, example_study):
    current = {name: outputs.describe(name) for name in outputs.run_commands(example_study)}
    assert not list(surface.losses(json.loads((release / "outputs.json").read_text()), current))


@pytest.mark.parametrize("method", surface.METHODS)
def test_a_stored_fit_gives_its_summary_maps_and_clusters(release, method):
    unpack(release / "fits.tar.xz")
    folder = Path("fits", method)
    result, summary = svb.load_fit(folder), load_summary(folder)
    del summary["files"], summary["contrasts"]
    assert {key: result.summary[key] for key in summary} == summary
    contrast = result.contrast(outputs.CONTRAST)
    for path in folder.glob("*.nii.gz"):
        name = path.name.partition("stat-")[2].partition("_")[0]
        image = getattr(contrast, name) if path.name.startswith("contrast") else result.maps[name]
        assert_allclose(image.get_fdata(), load_map(path), rtol=1e-6, atol=1e-12, err_msg=name)
    with (folder / "contrast-c_clusters.tsv").open() as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    assert rows
    for peak, row in zip(contrast.peaks, rows, strict=True):
        assert [peak[key] for key in row] == pytest.approx(list(map(float, row.values())))
    assert "Convergence" in result.write_report("report.html", outputs.CONTRAST).read_text()


def test_a_study_goes_on_with_its_other_subjects(release, example_study, monkeypatch):
    # The release estimated each run's noise from the shared effects, as a short run still does.
    monkeypatch.setattr(_flat, "run_bases", lambda design, *_: [None] * len(design.runs))
    unpack(release / "study.tar.xz")
    done = {path: path.read_bytes() for path in Path("study/sub-01").iterdir()}
    noise = Path("study", f"{PREFIX.format('01')}_run-01_stat-noisesd_statmap.nii.gz")
    effect = Path("study", f"{PREFIX.format('01')}_contrast-c_stat-effect_statmap.nii.gz")
    released, released_noise = load_map(effect), load_map(noise)
    spatialvb(*outputs.study_command(example_study, "--participant-label", "02"))
    assert statuses("study") == ["done", "done"]
    assert all(path.read_bytes() == content for path, content in done.items())
    assert svb.load_fit("study/sub-01").converged

    spatialvb(*outputs.study_command(example_study))
    assert statuses("study") == ["done"] * 3
    assert_allclose(load_map(noise), released_noise, atol=1e-3)
    # A refit shrinks the difference itself, where the release shrank each term, so voxels differ.
    assert load_map(effect).mean() == pytest.approx(released.mean(), rel=0.05)


@pytest.mark.slow
def test_a_study_is_fitted_again_over_the_cache_that_the_release_left(release, example_study):
    """The cache records absolute paths, so it cannot be kept here. The release itself makes it."""
    commit = release.name.removeprefix("release-")
    source = ["git", "-C", DATA.parents[1], "archive", commit, "nipype_spatialvb"]
    if (archive := subprocess.run(source, capture_output=True)).returncode:
        pytest.skip(f"this copy of the repository lacks the commit {commit}")
    Path("released").mkdir()
    subprocess.run(["tar", "-xC", "released"], input=archive.stdout, check=True)
    words = list(map(str, outputs.study_command(example_study, "--method", "vb")))
    released = [sys.executable, "-m", "nipype_spatialvb", *words, "--participant-label", "01"]
    subprocess.run(released, env=os.environ | {"PYTHONPATH": "released"}, check=True)
    (fitted,) = fit_times("study")
    (effect,) = Path("study/sub-01").glob("*contrast-c_stat-effect_statmap.nii.gz")
    released_effect = load_map(effect)

    spatialvb(*words)
    assert statuses("study") == ["done"] * 3
    assert fit_times("study")[0] > fitted
    assert svb.load_fit("study/sub-01").summary["package_version"] == svb.__version__
    assert_allclose(load_map(effect), released_effect, atol=0.01)
