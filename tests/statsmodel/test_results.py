"""A model's maps, beside those of the same flags, of nilearn, and of plain arithmetic."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb._errors import Problems
from nipype_spatialvb.workflows import init_study_wf
from tests.support.files import spatialvb
from tests.support.models import (
    MOTION,
    TR,
    average,
    bids,
    run_node,
    steps,
    t,
    write_model,
    write_study,
)

QUIET = "--no-report"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("models") / "study", 5)


def load(pattern):
    (path,) = Path().glob(f"{pattern}_statmap.nii.gz")
    return nib.load(path).get_fdata()


def workflow(study, model, **more):
    places = {"bids_dir": study, "derivatives_dir": study / "derivatives/fmriprep"}
    return init_study_wf(**places, output_dir="out", model=model, **{"report": False} | more)


@pytest.mark.slow
def test_flags_write_a_valid_model_that_gives_the_same_maps(study):
    from bsmschema.models import BIDSStatsModel

    fit = ["--task", "t", "--contrast", "d=a-b", "--ar-order", "1", "--high-pass", "100"]
    printed = bids(study, "participant", *fit, QUIET, out="flags")
    assert "model-t_smdl.json" in printed
    group = [
        "--between",
        "sex",
        "--covariate",
        "age",
        "--contrast",
        "g=F-M",
        "--contrast",
        "m=(F+M)/2",
    ]
    bids(study, "group", *group, QUIET, out="flags")
    model = Path("flags/model-t_smdl.json")
    assert len(BIDSStatsModel.model_validate_json(model.read_text()).Nodes) == 3
    bids(study, "group", "--model", model, QUIET)
    for kind in ("effect", "variance", "raweffect", "findings", "ppm"):
        pairs = [
            (f"sub-03/*contrast-d_stat-{kind}", f"node-subject/sub-03/*contrast-d_stat-{kind}")
        ]
        pairs += [
            (
                f"group/contrast-{contrast}_stat-{kind}",
                f"node-group-d/*/contrast-d_{contrast}_stat-{kind}",
            )
            for contrast in "gm"
        ]
        for flags, modelled in pairs:
            assert_allclose(load(f"out/{modelled}"), load(f"flags/{flags}"), atol=1e-5)
    assert load("out/node-run/sub-03/*run-2*contrast-d_stat-findings").any()

    one = ["--task", "t", "--modulator", "gain", "--participant-label", "01"]
    assert "No BIDS Stats Model says the same" in bids(
        study, "participant", *one, QUIET, out="flags"
    )
    assert not model.exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Generation of a mask")
def test_without_the_prior_the_group_effect_is_that_of_nilearn(study):
    import pandas as pd
    from nilearn.glm.first_level import FirstLevelModel, compute_regressor
    from nilearn.glm.second_level import SecondLevelModel

    flat = {"spatialvb": {"method": "vb", "prior": "uninformative", "scaling": "voxel"}}
    node = run_node(Model=run_node()["Model"] | {"Software": flat})
    workflow(study, write_model(node, average("Subject", "subject"), average("Dataset"))).run()
    maps = []
    for subject in sorted(folder.name for folder in study.glob("sub-*")):
        runs, masks, confounds = (
            sorted(study.glob(f"derivatives/fmriprep/{subject}/func/*_{suffix}*"))
            for suffix in ("bold", "mask", "timeseries")
        )
        events = [
            pd.read_table(path).iloc[:, :3] for path in sorted(study.glob(f"{subject}/f*/*.tsv"))
        ]
        options = {"slice_time_ref": 7 / 16, "hrf_model": "spm", "drift_model": None}
        first = FirstLevelModel(t_r=TR, mask_img=masks[0], **options)
        first.fit(runs, events, [pd.read_table(path)[list(MOTION)] for path in confounds])
        maps.append(first.compute_contrast(["a - b"] * 2, output_type="effect_size"))
    second = SecondLevelModel(mask_img=masks[0])
    second.fit(maps, design_matrix=pd.DataFrame({"mean": np.ones(len(maps))}))
    # Its regressor for one event peaks at this height, and ours at 1.
    peak = compute_regressor(np.array([[0.0], [2], [1]]), "spm", np.arange(0, 30, 0.1))[0].max()
    theirs = peak * second.compute_contrast(output_type="effect_size").get_fdata().ravel()
    ours = load("out/node-dataset/from-d/contrast-d_stat-raweffect").ravel()
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99
    assert ours @ theirs / (theirs @ theirs) == pytest.approx(1, abs=0.03)


def test_runs_that_a_node_tells_apart_get_effects_of_their_own():
    study = write_study("study", 1, runs=3, sessions=("pre", "post"))
    late = {"Name": "Threshold", "Input": "runnum", "Threshold": 3, "Binarize": True}
    change = {"Name": "late", "ConditionList": ["runnum"], "Weights": [1], "Test": "t"}
    session = average("Session", "subject", "session", Transformations=steps(late))
    session |= {"Model": {"X": [1, "runnum"]}, "Contrasts": [change], "DummyContrasts": None}
    model = write_model(run_node(), session, average("Subject", "subject"))
    stages = workflow(study, model).plan().subject_stages
    assert [len(stage.subjects) for stage in stages] == [6, 2, 1]
    (subject,) = stages[-1].subjects
    ((name, _, columns, weights),) = subject.inputs["contrasts"]
    assert (name, dict(zip(columns, weights, strict=True))) == (
        "d_late",
        {
            **{"trial_type.a [runnum]": 1, "trial_type.b [runnum]": -1},
            **{"trial_type.a [others]": -1, "trial_type.b [others]": 1},
        },
    )
    design = stages[-1].design_of(subject, Problems())
    column = design.regressors.index("trial_type.a [runnum]")
    assert [run.task[:, column].any() for run in design.runs] == [False, False, True] * 2


def test_levels_gaps_groups_and_repeated_maps(study):
    study = Path(shutil.copytree(study, "study")).absolute()
    next(study.glob("derivatives/fmriprep/sub-05/func/*run-2*bold.nii.gz")).write_bytes(b"")
    both = {"ConditionList": ["a", "b"], "Weights": [[1, 0], [0, 1]], "Test": "F", "Name": "any"}
    minus = {"ConditionList": ["a", "b"], "Weights": [1, -1], "Test": "t", "Name": "minus"}
    nodes = (
        run_node(GroupBy=["subject"], Contrasts=[t("a", a=1), t("b", b=1)]),
        average("Dataset", "sex", Name="each"),
        average("Dataset", Name="both", GroupBy=[], Model={"X": ["a", "b"]}, DummyContrasts=None)
        | {"Contrasts": [both, minus]},
    )
    edges = [{"Source": "run", "Destination": name} for name in ("each", "both")]
    edges[0]["Filter"] = {"contrast": ["a"]}
    model = write_model(*nodes, Edges=edges)
    assert "1 of 5 subjects failed" in bids(study, "participant", "--model", model, QUIET, status=1)
    assert not Path("out/node-each").exists()
    printed = bids(study, "group", "--model", model, "--subject-weights", "equal", QUIET)
    assert "sub-05_task-t_space-MNI152NLin2009cAsym is left out" in printed
    a, b = (
        np.array(
            [
                load(f"out/node-run/sub-0{n}/*contrast-{contrast}_stat-raweffect")
                for n in range(1, 5)
            ]
        )
        for contrast in "ab"
    )
    men = load("out/node-each/from-a_sex-M/sex-M_contrast-a_stat-raweffect")
    assert_allclose(men, a[1::2].mean(axis=0), atol=0.1)
    assert_allclose(
        load("out/node-both/all/contrast-minus_stat-raweffect"), (a - b).mean(0), atol=0.1
    )
    assert json.loads(Path("out/node-both/all/group.json").read_text())["design"]["paired"]
    assert "node-each/from-a_sex-F/sex-F_group.json" in Path("out/index.html").read_text()

    changed = write_model(
        nodes[0] | {"Contrasts": [t("a", a=2), t("b", b=1)]}, *nodes[1:], Edges=edges
    )
    assert "Run the participant level again" in bids(study, "group", "--model", changed, status=2)


@pytest.mark.parametrize(
    "formula", ["0 + C(sex)", "1 + sex * age", "age + sex:age - 1", "0 + age:sex"]
)
def test_a_formula_has_the_columns_of_formulaic(study, formula):
    import pandas as pd
    from formulaic import model_matrix

    node = average("Dataset", Model={"X": [1, "sex", "age"], "Formula": formula})
    planned = workflow(study, write_model(run_node(GroupBy=["subject"]), node))
    design = planned.plan().group_stages[0].groups[0].modelled.design
    theirs = model_matrix(
        formula, pd.read_table(study / "participants.tsv").astype({"sex": object})
    )
    assert [name.lower() for name in design.columns] == [name.lower() for name in theirs.columns]
    assert_allclose(design.matrix, theirs.to_numpy(float))


@pytest.mark.slow
def test_two_tasks_and_a_contrast_of_confounds_and_no_refit_for_a_new_contrast():
    write_study("study", 1, "one", runs=1)
    study = write_study("study", 1, "two", runs=1, n_scans=90)
    rows = {"ConditionList": ["rot_x", "rot_y"], "Weights": [[1, 0], [0, 1]], "Test": "F"}

    def run(*more):
        node = run_node(Contrasts=[t("d", a=1, b=-1), {"Name": "motion", **rows}, *more])
        nodes = node, average("Subject", "subject")
        model = write_model(*nodes, Input={"task": ["one", "two"]})
        bids(study, "participant", "--model", model, QUIET)
        return [path.stat().st_mtime_ns for path in sorted(Path("out").rglob("estimate/fit.npz"))]

    assert len(fitted := run()) == 3
    assert load("out/node-run/sub-01/*task-two*contrast-motion_stat-raweffect").shape[-1] == 2
    (summary,) = Path("out/node-subject").glob("sub-01/sub-01_space-*_fit.json")
    assert json.loads(summary.read_text())["regressors"] == ["trial_type.a", "trial_type.b"]
    assert run(t("third", a="1/3")) == fitted
    assert load("out/node-subject/sub-01/*contrast-third_stat-raweffect").max() > 0.3


@pytest.mark.slow
def test_flags_with_derivatives_and_an_f_contrast_have_a_model_too(study):
    flags = ["--basis", "canonical+time", "--contrast", "f=a; a_derivative", "--task", "t"]
    bids(study, "participant", *flags, "--participant-label", "02", QUIET, out="flags")
    bids(study, "participant", "--model", "flags/model-t_smdl.json", QUIET)
    name = "sub-02/*contrast-f_stat-effect"
    assert_allclose(load(f"out/node-subject/{name}"), load(f"flags/{name}"), atol=1e-5)


@pytest.mark.usefixtures("slurm")
def test_a_model_runs_under_slurm():
    study = write_study("study", 2, runs=1)
    words = ["bids", study, "out", "group", "--derivatives", study / "derivatives/fmriprep"]
    model = write_model(run_node(), average("Dataset"))
    spatialvb(*words, "--model", model, "--plugin", "SLURM", QUIET)
    assert load("out/node-dataset/from-d/contrast-d_stat-raweffect")[3, 3, 2] > 1
