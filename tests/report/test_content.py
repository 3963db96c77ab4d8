"""The fit report's sections, and its optional inputs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spatialvb import InputError
from nipype_spatialvb.io.store import read_voxel_series, save_prepared
from nipype_spatialvb.records import Convergence, Prepared
from nipype_spatialvb.workflows import init_first_level_wf
from tests.support.files import save_image, save_text

from .fits import LAYOUTS, blob_at, centred_space, made_up_fit, parse, text_of, write_report

SPACE = centred_space(LAYOUTS["LAS"], (7, 8, 6))
PEAK = [-3, 4.5, 1.5]


def two_runs():
    stored = made_up_fit(SPACE, np.array([[1], [-0.4]]) * blob_at(SPACE, PEAK), scans=(40, 55))
    rng = np.random.default_rng(1)
    series = [
        (run.task @ stored.fit.mean + 100 + 0.1 * run.nuisance[:, 1:]).astype(np.float32)
        for run in stored.design.runs
    ]
    series = [values + rng.standard_normal(values.shape, np.float32) for values in series]
    save_prepared(Path("prepared.npz"), Prepared(stored.bold, series))
    return stored, series


def headings(page):
    return [heading.text for heading in page.iter("h2")]


def test_the_answer_comes_first_and_the_methods_last():
    stored, _ = two_runs()
    page = parse(write_report(stored, prepared_file="prepared.npz", workflow_graph="digraph {a}"))
    assert headings(page) == [
        *("Contrast c", "Warnings", "Mask", "Design", "Data against fit", "Noise and smoothness"),
        *("Convergence", "Inputs and settings", "Workflow", "Methods"),
    ]
    assert not page.find_class("warning")
    assert "Data against fit" not in headings(parse(write_report(stored)))


def test_a_fit_that_did_not_converge_says_so_at_the_top():
    stored, _ = two_runs()
    fit = replace(stored.fit, convergence=Convergence(False, (1.0,)), warnings=("Go on.",))
    page = parse(write_report(replace(stored, fit=fit)))
    assert text_of(page.find(".//header")[1]).startswith("The fit did not converge. Read 1 warning")
    assert "did NOT converge" in text_of(page.get_element_by_id("methods"))


@pytest.mark.parametrize(("contrasts", "text"), [([], "No contrast"), (["c=-r0"], "0 voxels in")])
def test_nothing_to_show(contrasts, text):
    page = parse(write_report(two_runs()[0], contrasts, prepared_file="prepared.npz"))
    assert text in text_of(page)
    assert not page.find_class("clusters")


def test_data_against_fit_is_the_series_less_its_nuisance():
    stored, series = two_runs()
    voxel = stored.fit.mean[0].argmax()
    data, fitted = [], []
    for run, values in zip(stored.design.runs, series, strict=True):
        scans, task = np.arange(run.n_scans), run.task @ [1, -0.4]
        data += list(
            values[:, voxel] - np.polyval(np.polyfit(scans, values[:, voxel] - task, 1), scans)
        )
        fitted += list(task)

    (figure,) = parse(write_report(stored, prepared_file="prepared.npz")).find_class("course")
    assert "at -3, 4.5, 1.5 mm" in text_of(figure)
    ticks = [
        (re.search(r"[\d.]+", tick.get("style"))[0], tick[0].text)
        for tick in figure.find_class("y")
    ]
    to_value = np.polyfit(*np.array(ticks, float).T, 1)
    for path, expected in zip(figure.iter("path"), (data, fitted), strict=True):
        heights = 100 - np.array(path.get("d").split()[1::2], float) / 100
        assert_allclose(np.polyval(to_value, heights), expected, atol=0.003)


@pytest.mark.parametrize("form", ["rows", "columns", "compressed"])
def test_single_series_are_read_from_any_archive(form):
    values = np.random.default_rng(0).normal(size=(9, 50)).astype(np.float32)
    save = np.savez_compressed if form == "compressed" else np.savez
    stored = np.asfortranarray(values) if form == "columns" else values
    save("a.npz", **{"series/0": values[:3] + 1, "series/1": stored})
    assert_array_equal(read_voxel_series(Path("a.npz"), 1, [49, 0, 7]), values[:, [49, 0, 7]])


def test_other_data_than_the_fitted_are_refused():
    stored, series = two_runs()
    runs = tuple(replace(run, digest="b") for run in stored.bold.runs)
    save_prepared(Path("other.npz"), Prepared(replace(stored.bold, runs=runs), series))
    with pytest.raises(InputError, match=r"other\.npz: these are not the data that were fitted"):
        write_report(stored, prepared_file="other.npz")


def test_correlations_are_those_left_by_the_nuisance_regressors():
    stored = made_up_fit(SPACE, np.zeros((4, SPACE.n_voxels)))
    (run,) = stored.design.runs
    run.task[:] += np.outer(range(40), [1, 1, -1, 0])
    run.task[:, 3] = 5
    partial = np.linalg.inv(np.linalg.inv(np.cov(np.c_[run.task[:, :3], range(40)][3:].T))[:3, :3])
    expected = partial / np.sqrt(np.outer(*[np.diag(partial)] * 2))
    rows = parse(write_report(stored)).find_class("correlations")[0][1:]
    cells = np.array([[cell.text for cell in row[1:]] for row in rows])
    assert_allclose(cells[:3, :3].astype(float), expected, atol=0.005)
    assert set(cells[3]) == {"n/a"}


def test_many_runs_and_regressors():
    stored = made_up_fit(SPACE, np.ones((60, 1)) * blob_at(SPACE, PEAK), scans=(150,) * 30)
    series = [np.zeros((150, SPACE.n_voxels), np.float32)] * 30
    save_prepared(Path("prepared.npz"), Prepared(stored.bold, series))
    every = "all=" + ";".join(stored.design.regressors)
    text = text_of(parse(write_report(stored, [every], prepared_file="prepared.npz")))
    for part in ("The first 12 of 60 rows", "the first 2,000 scans", "Averaged over the 30 runs"):
        assert part in text


def workflow_on(files, anatomy):
    workflow = init_first_level_wf(method="vb", output_dir="out")
    workflow.base_dir = "work"
    workflow.inputs.inputnode.trait_set(
        bold_files=[files.bold], events_files=[files.events], anatomy_image=anatomy
    )
    return workflow


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("text", "not NIfTI"),
        ("cut", "truncated"),
        ("4-D", "single 3-D volume"),
        ("empty", "does not overlap"),
        ("far", "does not overlap the BOLD data. It spans x 500 to 539"),
    ],
)
def test_a_bad_anatomy_is_refused_before_the_fit(subject_files, fault, message):
    values, affine = np.random.default_rng(0).random((40, 40, 40), np.float32), np.eye(4)
    affine[0, 3] = 500 if fault == "far" else 0
    values = {"4-D": values.reshape(40, 40, 20, 2), "empty": 0 * values}.get(fault, values)
    path = save_image("t1.nii.gz", values, affine)
    if fault in ("text", "cut"):
        save_text(path, "a" if fault == "text" else path.read_bytes()[:90_000])
    with pytest.raises(InputError, match=f"t1.nii.gz: .*{message}"):
        workflow_on(subject_files, path).run()
    assert not list(Path().rglob("*.npz"))


def test_another_anatomy_or_contrast_refits_nothing(subject_files):
    values = np.ones((60, 60, 60), np.uint8)
    whole = save_image("whole.nii", values, centred_space(np.eye(3), values.shape).affine)
    workflow_on(subject_files, whole).run()
    assert not parse("out/report.html").find_class("warning")
    (fit,) = Path("work").rglob("fit.npz")
    written = fit.stat().st_mtime_ns

    workflow = workflow_on(subject_files, save_image("corner.nii", values, np.eye(4)))
    workflow.inputs.inputnode.contrasts = ["f=faces"]
    workflow.run()
    text = text_of(parse("out/report.html"))
    assert fit.stat().st_mtime_ns == written
    assert "corner.nii: the anatomy covers only" in text
    assert "Data against fit" in text
