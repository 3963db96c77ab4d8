"""`init_study_wf` reaches the group level without a model, as the command does."""

import json
import shutil
from pathlib import Path

import pytest
from nipype import Workflow
from numpy.testing import assert_allclose

from nipype_spatialvb import InputError
from nipype_spatialvb.workflows import init_study_wf
from tests.support.files import load_map
from tests.support.models import bids, write_study

FIRST = {"contrasts": ["d=a-b"], "ar_order": 1}
GROUP = {"covariate": ["age"], "group_contrasts": ["slope=age"]}


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("levels") / "study", 4, runs=1)


def study(raw, level, **inputs):
    places = {"bids_dir": raw, "derivatives_dir": raw / "derivatives/fmriprep"}
    workflow = init_study_wf(**places, output_dir="out", task="t", level=level, report=False)
    workflow.inputs.inputnode.trait_set(**inputs)
    return workflow


def assert_same_maps(folder, expected):
    names = sorted(path.name for path in Path(expected).glob("*.nii.gz"))
    assert "contrast-slope_stat-findings_statmap.nii.gz" in names
    assert sorted(path.name for path in Path(folder).glob("*.nii.gz")) == names
    for name in names:
        assert_allclose(load_map(Path(folder, name)), load_map(Path(expected, name)), atol=1e-6)


def test_the_group_is_that_of_the_command(raw):
    first = "--task t --contrast d=a-b --ar-order 1 --no-report"
    group = "--covariate age --contrast slope=age --no-report"
    bids(raw, "participant", *first.split(), out="flags")
    bids(raw, "group", *group.split(), out="flags")
    study(raw, "all", **FIRST, **GROUP).run("Linear")
    assert_same_maps("out/group", "flags/group")
    ours, theirs = (Path(top, "model-t_smdl.json").read_text() for top in ("out", "flags"))
    assert ours == theirs

    shutil.rmtree("out/group")
    workflow = study(raw, "group", **FIRST, **GROUP)
    assert not workflow.plan().subject_stages
    workflow.run("Linear")
    assert_same_maps("out/group", "flags/group")


def test_the_group_level_fits_subjects_first_and_goes_on_past_one_that_fails(raw):
    raw = Path(shutil.copytree(raw, "study")).absolute()
    next(raw.glob("derivatives/fmriprep/sub-02/func/*bold.nii.gz")).write_bytes(b"")
    with pytest.raises(RuntimeError, match="1 of 4 subjects failed"):
        study(raw, "group", **FIRST).run("Linear")
    assert json.loads(Path("out/group/group.json").read_text())["n_subjects"] == 3


def test_faults_of_the_group_level_come_before_any_fit(raw):
    with pytest.raises(InputError, match="height"):
        study(raw, "all", **FIRST, covariate="height").run("Linear")
    with pytest.raises(InputError, match="no subject is done there"):
        init_study_wf(bids_dir=raw, output_dir="out", level="group").run("Linear")
    with pytest.raises(InputError, match="give task and derivatives_dir"):
        init_study_wf(bids_dir=raw, output_dir="out", level="all")
    pipeline = Workflow("pipeline", base_dir="work")
    pipeline.add_nodes([study(raw, "all")])
    with pytest.raises(InputError, match="cannot be nested"):
        pipeline.run()
    assert not Path("out").exists()
