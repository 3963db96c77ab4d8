"""Under a Nipype whose private parts have changed."""

import inspect
import re
from pathlib import Path
from types import CodeType

import pytest
from nipype import Workflow
from nipype.pipeline import plugins

from nipype_spatialvb.execution._hooks import HOOKS, lost_hooks
from nipype_spatialvb.workflows import draw_graph, init_first_level_wf
from tests.support.files import spatialvb
from tests.support.studies import assert_same_results, bids, statuses


@pytest.fixture
def rename(monkeypatch):
    """As a release would: where it is defined, and wherever the class uses it."""

    def renamed(code, name):
        names = tuple(f"{used}_2" if used == name else used for used in code.co_names)
        inner = (
            renamed(constant, name) if isinstance(constant, CodeType) else constant
            for constant in code.co_consts
        )
        return code.replace(co_names=names, co_consts=tuple(inner))

    def apply(kind, name):
        for base in kind.__mro__[:-1]:
            for method in filter(inspect.isfunction, list(vars(base).values())):
                monkeypatch.setattr(method, "__code__", renamed(method.__code__, name))
            if name in vars(base):
                monkeypatch.setattr(base, f"{name}_2", vars(base)[name], raising=False)
                monkeypatch.delattr(base, name)

    return apply


@pytest.mark.parametrize(("user", "name"), [(k, name) for k in HOOKS for name in HOOKS[k][1]])
def test_the_loss_of_each_hook_is_seen(rename, user, name):
    assert lost_hooks(user) == []
    rename(HOOKS[user][0], name)
    assert lost_hooks(user) == [name]


def test_other_parameters_are_seen(monkeypatch):
    monkeypatch.setattr(plugins.MultiProcPlugin, "_submit_job", lambda self, node, *, gpu: 0)
    assert lost_hooks("MultiProc") == ["_submit_job"]


@pytest.mark.slow
def test_a_study_needs_no_hook(study, undisturbed, rename):
    for name, parameters in HOOKS["MultiProc"][1].items():
        if parameters:
            rename(plugins.MultiProcPlugin, name)
    for name in ("_create_flat_graph", "_generate_flatgraph", "_configure_exec_nodes"):
        rename(Workflow, name)
    assert "estimate" in spatialvb(*bids(study, "--dry-run", "--plugin", "SLURM")).output
    said = spatialvb(*bids(study, "--plugin", "MultiProc")).stderr
    assert said.count("the slower Linear plugin takes MultiProc's place") == 1
    assert said.count("has changed _create_flat_graph, _generate_flatgraph") == 1
    assert_same_results(Path("out"), undisturbed)

    next(study.glob("sub-01/func/*events.tsv")).write_text("onset\tduration\nsoon\t1\n")
    assert "soon" in spatialvb(*bids(study), status=1).stderr
    assert statuses()[:2] == ["failed", "done"]


def test_graphs_are_drawn_without_the_hooks(subject_files, rename):
    before = draw_graph(init_first_level_wf(), "before.dot").read_text()
    inputs = subject_files.bold, "--events", subject_files.events, "--method", "vb"
    spatialvb("fit", *inputs, "--out", "before")
    rename(Workflow, "_generate_flatgraph")
    assert draw_graph(init_first_level_wf(), "after.dot").read_text() == before
    spatialvb("fit", *inputs, "--out", "after")
    pages = (Path(out, "report.html").read_text() for out in ("before", "after"))
    before, after = (re.findall(r'data:image/svg[^"]*', page) for page in pages)
    assert before == after != []


def test_jobs_are_submitted_without_the_hooks(slurm, subject_files, rename):
    rename(plugins.SLURMPlugin, "_get_result")
    inputs = subject_files.bold, "--events", subject_files.events, "--method", "vb", "--no-report"
    said = spatialvb("fit", *inputs, "--plugin", "SLURM", "--out", "out").stderr
    assert "SLURMGraph plugin takes SLURM's place" in said
    assert Path("out/fit.npz").exists()
    assert list(Path("out").glob(".work/*/estimate.job/log.txt"))
