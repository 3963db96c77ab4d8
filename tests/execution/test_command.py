import csv
import json
import re
import shutil
from base64 import b64decode
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import DataSink, Node, Workflow
from numpy.testing import assert_allclose

from nipype_spatialvb.workflows import init_study_wf
from tests.support.files import DATA, load_map, spatialvb
from tests.support.studies import PREFIX, bids, results, rows, statuses

EFFECT = "contrast-c_stat-effect_statmap.nii.gz"


def without_fit_options(words):
    return words[: words.index("--method")]


def test_a_subject_of_a_study_equals_the_same_fit_by_hand(example_study):
    spatialvb(*bids(example_study, "--plugin", "Linear"))
    func = example_study / "derivatives/fmriprep/sub-02/func"
    inputs = [*sorted(func.glob("*_bold.nii.gz")), "--mask", min(func.glob("*_mask.nii.gz"))]
    for events, confounds in zip(
        sorted(example_study.glob("sub-02/func/*.tsv")), sorted(func.glob("*.tsv")), strict=True
    ):
        inputs += ["--events", events, "--confounds", confounds]
    options = "--method vb --contrast c=face_new-house_new --no-report --out one"
    spatialvb("fit", *inputs, *options.split())
    prefix = Path("out", PREFIX.format("02"))
    assert_allclose(load_map(f"{prefix}_{EFFECT}"), load_map(f"one/{EFFECT}"), atol=1e-6)
    truth = load_map(example_study / "derivatives/truth-face_minus_house.nii.gz")
    assert np.corrcoef(load_map(f"one/{EFFECT}").ravel(), truth.ravel())[0, 1] > 0.85
    for name in json.loads(Path("one/fit.json").read_text())["files"]:
        assert Path(f"{prefix}_{name}").exists()
    assert rows()[1]["confounds"].endswith("rot_z, non_steady_state_outlier00")
    description = json.loads(Path("out/dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"


def test_the_index_links_to_reports_that_show_the_graph_that_ran(study):
    events = min(study.glob("sub-03/func/*.tsv"))
    events.write_text("<script>\tb\n1\t2\n")
    shutil.rmtree(study / "derivatives/fmriprep/sub-02")
    words = [word for word in bids(study) if word != "--no-report"]
    output = spatialvb(*words, status=1).output
    assert "2 of 3 subjects failed" in output
    assert "Check that fMRIPrep finished" in rows()[1]["cause"]
    page = Path("out/index.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert re.findall(r'href="(sub-.*?)"', page) == [rows()[0]["report"]]
    report = Path("out", rows()[0]["report"]).read_text()
    drawing = b64decode(re.search(r"svg\+xml;base64,([^\"]+)", report)[1]).decode()
    ran = {path.parent.name for path in Path("out/.work").rglob("_subject_sub-01*/*/result_*")}
    assert "estimate" in ran
    assert all(f">{name}<" in drawing for name in ran - {"gather_results"})
    assert ">EstimateVB<" in drawing


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analysis", "options", "best"),
    [
        ("anova", "--factor category --factor novelty --sphere -12 0 0 6", None),
        ("bases", "--sphere -12 0 0 6 --basis canonical --basis fir", "canonical"),
        ("noise", "--ar-order 0 --ar-order 2", "ar2-ugl"),
    ],
)
def test_the_other_analyses_run_for_every_subject(example_study, analysis, options, best):
    words = without_fit_options(bids(example_study))
    spatialvb(*words, f"--analysis={analysis}", *options.split(), "--no-report")
    assert statuses() == ["done"] * 3
    assert {row["method"] for row in rows()} == {"vb"}
    assert all("trans_x" in row["confounds"] for row in rows())
    for label in ("01", "02", "03"):
        name = "models" if best else "effects"
        with Path(f"out/{PREFIX.format(label)}_{name}.tsv").open() as stream:
            table = list(csv.DictReader(stream, delimiter="\t"))
        passing = [row[name[:-1]] for row in table if float(row["probability"]) > 0.99]
        assert (best or "category") in passing
    assert "another kind of analysis" in spatialvb(*words, status=2).output


def test_a_dry_run_lists_files_and_jobs_and_writes_nothing(study):
    output = spatialvb(*bids(study, "--dry-run", "--plugin", "SLURM", "--n-procs", 4)).output
    assert all(str(path) in output for path in study.glob("**/func/*"))
    assert len(re.findall(r"estimate +4 +0\.\d\d +\d+", output)) == 3
    assert "3 subjects, and up to 9 jobs under SLURM" in output
    min(study.glob("sub-03/func/*.tsv")).unlink()
    assert "no events file applies" in spatialvb(*bids(study, "--dry-run"), status=2).output
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--contrast x=nothing", "'nothing' is not a task regressor"),
        ("--confound-columns csf", "csf"),
        ("--participant-label 09", "no participant '09'"),
        ("--task rest", "The tasks there are 'pictures'"),
        ("--space T1w", "no run has space-T1w"),
        ("--filter run", "is not an entity"),
        ("--partition long", "The MultiProc plugin has no --partition"),
        ("--plugin SLURM --time-limit soon", "is not a time"),
        ("--factor category", "No such option"),
        ("--no-confounds --confound-columns csf", "contradict"),
    ],
)
def test_a_mistake_for_the_whole_study_writes_nothing(example_study, options, message):
    assert message in spatialvb(*bids(example_study, *options.split()), status=2).output
    assert not Path("out").exists()


def test_another_dataset_is_not_written_to(study):
    for folder in (study, study / "derivatives/fmriprep"):
        before = results(folder)
        assert "another dataset" in spatialvb(*bids(study, out=folder), status=2).output
        assert results(folder) == before


@pytest.mark.slow
def test_different_choices_of_runs_stand_side_by_side(coarse_study):
    for run in ("run-01", "run-2", "run-2"):
        spatialvb(*bids(coarse_study, "--participant-label", "01", "--filter", run))
    assert [row["prefix"].split("_")[2] for row in rows()] == ["run-1", "run-2"]
    assert len(list(Path("out/sub-01").glob(f"*_{EFFECT}"))) == 2


def test_an_index_of_format_version_1_is_carried_on(coarse_study):
    Path("out").mkdir()
    record = Path(shutil.copy(DATA / "study-version1.json", "out/study.json"))
    spatialvb(*bids(coarse_study, "--participant-label", "02"))
    assert [row["warnings"] for row in rows()] == ["An earlier warning.", "n/a"]
    record.write_text('{"format_version": 2}')
    assert "a newer nipype-spatialvb" in spatialvb(*bids(coarse_study), status=2).output


def test_only_voxels_in_every_runs_mask_are_analysed(study):
    path = max(study.glob("derivatives/fmriprep/sub-01/func/*_mask.nii.gz"))
    image = nib.load(path)
    smaller = np.asarray(image.dataobj) * (np.arange(image.shape[2]) > 2).astype(np.uint8)
    nib.save(nib.Nifti1Image(smaller, image.affine), path)
    spatialvb(*bids(study, "--participant-label", "01", "--no-confounds"))
    assert_allclose(load_map(f"out/{PREFIX.format('01')}_mask.nii.gz"), smaller)
    assert rows()[0]["confounds"] == "n/a"


def test_a_study_nests_in_a_pipeline(coarse_study, undisturbed, tmp_path):
    study = init_study_wf(
        bids_dir=coarse_study,
        derivatives_dir=coarse_study / "derivatives",
        output_dir="out",
        task="pictures",
        participant_labels="03",
        method="vb",
        report=False,
    )
    study.inputs.inputnode.contrasts = ["c=face_new - house_new"]
    sink = Node(DataSink(base_directory=str(tmp_path / "sunk"), parameterization=False), "sink")
    pipeline = Workflow("pipeline", base_dir=tmp_path)
    pipeline.connect(study, "outputnode.participant_id", sink, "container")
    pipeline.connect(study, "outputnode.effect_images", sink, "maps")
    pipeline.run()
    expected = load_map(f"{undisturbed / PREFIX.format('03')}_{EFFECT}")
    assert_allclose(load_map(f"sunk/sub-03/maps/{EFFECT}"), expected, atol=1e-6)
