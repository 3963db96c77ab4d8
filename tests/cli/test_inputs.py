"""The command's side of reading input: its options, its messages and its records."""

import csv
import html
import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
from nipype import Function, Node
from numpy.testing import assert_allclose

from nipype_spatialvb.workflows import init_first_level_wf
from tests.support.files import load_map, load_summary, save_image, save_table, save_text, spatialvb

QUICK = ("--method", "vb", "--no-report")
EFFECT = "contrast-c_stat-effect_statmap.nii.gz"


def test_each_tools_files_give_the_same_maps(subject, subject_files):
    folder = Path('it\'s "é" a=b')
    folder.mkdir()
    bold, fsl, afni = shutil.copy(subject_files.bold, folder / "b o.nii.gz"), [], []
    for number, condition in enumerate(subject.events.conditions):
        np.savetxt(
            folder / f"ev{number}.txt",
            np.c_[condition.onsets, condition.durations, condition.amplitudes],
        )
        np.savetxt(folder / f"{condition.name}.1D", [condition.onsets])
        fsl += ["--events", f"{condition.name}={folder}/ev{number}.txt"]
        afni += ["--events", folder / f"{condition.name}.1D"]
        afni += ["--event-duration", f"{condition.name}={condition.durations[0]}"]
    for name, timing in (
        ("bids", ["--events", subject_files.events]),
        ("fsl", fsl),
        ("afni", afni),
    ):
        options = [*QUICK, "--tr", 2, "--contrast", "c=faces - houses", "--out", folder / name]
        assert "Warning" not in spatialvb("fit", bold, *timing, *options).output
        assert load_summary(folder / name)["settings"]["timing_format"] == name
        assert_allclose(load_map(folder / name / EFFECT), load_map(folder / "bids" / EFFECT))


def test_all_problems_are_listed_together(subject_files):
    save_image("mask.nii", np.ones((3, 3, 3), np.uint8))
    save_text("short.tsv", "x\n1\n2\n"), save_text("art.txt", "500\n")
    wrong = "--mask mask.nii --confounds short.tsv --outliers art.txt --contrast x=cats "
    wrong += "--contrast y=dogs --probability 95 --tolerance -1 --out out"
    good = [subject_files.bold, "--events", subject_files.events]
    lines = spatialvb("fit", *good, *wrong.split(), status=2).output.splitlines()
    assert lines[0] == "Error: There are 7 problems."
    causes = (
        "its grid",
        "2 rows",
        "not a scan",
        "tolerance",
        "between 0 and 1",
        "'cats'",
        "'dogs'",
    )
    assert all(cause in line for cause, line in zip(causes, lines[1:], strict=True))

    save_text("a.nii", "no image"), save_text("a.tsv", "onset\tduration\nsoon\t-1\n")
    save_text("b.tsv", "start\tduration\n1\t1\n")
    words = "a.nii short.tsv --events a.tsv --events b.tsv --out out"
    assert "There are 5 problems" in spatialvb("fit", *words.split(), status=2).output
    words = "gone.nii --events lost.tsv --out out"
    assert spatialvb("fit", *words.split(), status=2).output.count("does not exist") == 2
    assert not Path("out").exists()


def test_regions_are_checked_before_any_scan_is_read(subject_files):
    good = [subject_files.bold, "--events", subject_files.events, "--out", "out"]
    output = spatialvb("bases", *good, "--sphere", 900, 0, 0, 5, status=2).output
    assert output.startswith("Error: sphere_900_0_0_5: the region holds no analysed voxel")


def test_inputs_may_come_from_a_node_added_to_our_workflow(subject_files, tmp_path):
    def passed_on(path):
        return path

    workflow = init_first_level_wf(method="vb", report=False, output_dir="out")
    source = Node(Function(["path"], ["out"], passed_on), "source")
    source.inputs.path, workflow.base_dir = str(subject_files.bold), str(tmp_path)
    workflow.connect(source, "out", workflow.get_node("inputnode"), "bold_files")
    workflow.inputs.inputnode.events_files = [subject_files.events]
    workflow.run()
    assert load_summary("out")["converged"]


def test_decisions_are_in_the_summary_and_the_report(subject, subject_files):
    image = nib.load(subject_files.bold)
    values = image.get_fdata(dtype=np.float32)
    first, second, third = map(tuple, subject.space.indices()[[50, 51, 52]])
    values[first], values[second], values[third] = np.nan, 0, 700
    save_image("bold.nii", values, image.affine)
    save_text("bold.json", json.dumps({"RepetitionTime": 2, "StartTime": 0.96}))
    noise = np.r_[np.nan, np.random.default_rng(0).normal(size=119)]
    save_table("confounds.tsv", ["fd", "flat"], np.c_[noise, np.zeros(120)])
    inputs = ["bold.nii", "--events", subject_files.events, "--confounds", "confounds.tsv"]
    inputs += ["--mask", subject_files.mask]
    sphere = [
        "--sphere",
        *subject.space.positions()[300],
        6,
        "--basis",
        "canonical",
        "--basis",
        "gamma",
    ]
    for command, options in (("fit", ["--method", "vb"]), ("bases", sphere)):
        spatialvb(command, *inputs, *options, "--out", command)
        summary = json.loads(Path(command, f"{command}.json").read_text())
        assert summary["warnings"] == []
        assert (summary["runs"][0]["tr"], summary["runs"][0]["tr_source"]) == (2, "sidecar")
        assert summary["settings"]["sampled_fraction_of_tr"] == [0.48]
        page = html.unescape(Path(command, "report.html").read_text())
        assert "TR 2 s (from the sidecar)" in page
        for decision in ("1 not finite, 2 constant", "collinear: 'flat'", "mean in 'fd'", "0.96 s"):
            assert decision in " ".join(summary["notes"])
            assert decision in page


def test_masks_in_pieces_with_single_voxels_and_of_one_slice(subject, subject_files):
    pieces = subject.space.mask.copy()
    pieces[6:9], pieces[7, 8, 6] = False, True
    one_slice = subject.space.mask & (np.arange(12) == 6)
    for name, mask in (("pieces", pieces), ("slice", one_slice)):
        save_image("mask.nii", mask.astype(np.uint8), subject.space.affine)
        options = ["--mask", "mask.nii", "--contrast", "c=faces", "--no-report", "--out", name]
        spatialvb("fit", subject_files.bold, "--events", subject_files.events, *options)
        effect, truth = load_map(Path(name, EFFECT)), subject.space.to_volume(subject.effects[0])
        assert np.array_equal(effect != 0, mask)
        assert np.corrcoef(effect[mask], truth[mask])[0, 1] > 0.8


def test_awkward_condition_names(subject_files):
    names = {"faces": "=cmd|' /C a'!A1", "houses": 'é/../<i> "2-back"'}
    with subject_files.events.open() as stream, Path("events.csv").open("w") as out:
        rows = csv.reader(stream, delimiter="\t")
        csv.writer(out).writerows([names.get(cell, cell) for cell in row] for row in rows)
    contrasts = [f"a/b={names['faces']}", f"a b={names['houses']}"]
    options = [word for text in contrasts for word in ("--contrast", text)]
    spatialvb(
        "fit",
        subject_files.bold,
        "--events",
        "events.csv",
        *options,
        "--method",
        "vb",
        "--out",
        "out",
    )
    assert len(list(Path("out").glob("contrast-a-b-*_stat-effect_statmap.nii.gz"))) == 2
    assert Path("out/design.tsv").read_text().startswith("'=cmd")
    assert "<i>" not in Path("out/report.html").read_text()


def test_files_in_another_order_than_the_runs(subject_files):
    for number in (2, 10):
        shutil.copy(subject_files.bold, f"run-{number}.nii.gz")
        shutil.copy(subject_files.events, f"run-{number}.tsv")
    words = "run-10.nii.gz run-2.nii.gz --events run-2.tsv --events run-10.tsv --tr 2 --out out"
    assert "names give different runs" in spatialvb("fit", *words.split(), *QUICK).stderr
