"""What models that were written for FitLins and bidspm say, besides the plain specification."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nipype_spatialvb.cli import main
from nipype_spatialvb.statsmodel import read_model
from tests.statsmodel.test_instructions import do
from tests.support.models import average, bids, run_node, steps, t, write_model, write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dialects") / "study"
    return write_study(folder, 4, runs=1, sessions=("test", "retest"), n_scans=60)


def planned(study, *nodes, status=0, **more):
    model = write_model(*nodes, **more)
    return bids(study, "participant", "--model", model, "--dry-run", status=status)


def weighing(name, weights):
    return {"Name": name, "ConditionList": [*weights], "Weights": [*weights.values()], "Test": "t"}


def test_a_study_as_bidspm_writes_it(study):
    model = {
        "X": ["trial_type.a", "1"],
        "HRF": {"Variables": ["trial_type.*"], "Model": "DoubleGamma"},
        "Software": {"SPM": {"HRFderivatives": "None", "ParametricModulations": [{"Name": "p"}]}},
    }
    first = run_node(
        Transformations=steps(do("Copy", "gain", "p"), transformer="bids-matlab_v0.1.0dev"),
        Model=model,
        Contrasts=[],
        DummyContrasts={"Test": "t"},
    )
    by_session, by_sex = {"Model": {"X": ["session", 1]}}, {"Model": {"X": [1, "sex"]}}
    by_session["Contrasts"] = [weighing("change", {"test": 1, "retest": -1})]
    by_sex["Contrasts"] = [weighing("mean", {"sex.F": "1/2", "sex.M": "1/2"})]
    nodes = [
        average("Subject", "subject", DummyContrasts=None),
        average("Subject", "subject", Name="sessions", DummyContrasts=None, **by_session),
        average("Dataset", DummyContrasts=None, **by_sex),
    ]
    edges = [
        {"Source": "run", "Destination": "subject", "Filter": {"contrast": ["a"]}},
        {"Source": "run", "Destination": "sessions"},
        {"Source": "subject", "Destination": "dataset"},
    ]
    printed = planned(study, first, *nodes, Edges=edges)
    assert "_change = trial_type.a [session.test] - trial_type.a [session.retest]" in printed
    assert "_mean = 0.5 sex.F + 0.5 sex.M + intercept" in printed
    assert "task      'trial_type.a'\n" in printed
    assert "SPM.ParametricModulations: the regressors that it adds are not in" in printed
    assert "HRFderivatives" not in printed


def test_a_contrast_of_variables_in_different_units_is_refused(study):
    node = run_node()
    node["Transformations"]["Instructions"].append(do("Demean", "trial_type.a"))
    assert "Contrasts[0] (d): an instruction changes some" in planned(study, node, status=2)
    node["Transformations"]["Instructions"].append(do("Demean", "trial_type.b"))
    assert "d = trial_type.a - trial_type.b" in planned(study, node)


def test_a_reference_level_that_differs_between_runs_is_refused():
    study = write_study("study", 1, levels="abc", n_scans=60)
    events = next(study.glob("sub-01/func/*run-2_events.tsv"))
    events.write_text(events.read_text().replace("\ta\t", "\tb\t"))
    coded = do("Factor", "trial_type", Constraint="drop_one"), do("Convolve", "trial_type.*")
    node = run_node(Transformations=steps(*coded), Contrasts=[t("c", c=1)])
    assert "(Factor).RefLevel: the first level" in planned(study, node, status=2)
    coded[0]["RefLevel"] = "b"
    assert "c = trial_type.c" in planned(study, node)


def test_a_subject_counts_once_in_a_covariate_however_many_maps_it_has(study):
    node = average("Dataset", Transformations=steps(do("Scale", "age")), Model={"X": [1, "age"]})
    ages = np.array([20, 27, 34, 41])
    printed = planned(study, run_node(), node)
    assert all(f"{z:9.4g}  d\n" in printed for z in (ages - ages.mean()) / ages.std(ddof=1))


def test_a_field_may_be_repeated_with_the_same_value():
    text = write_model().read_text()
    Path("twice.json").write_text('{"Name": "test", ' + text[1:])
    assert read_model("twice.json").name == "test"
    Path("twice.json").write_text('{"Name": "other", ' + text[1:])
    with pytest.raises(ValueError, match="'Name' twice"):
        read_model("twice.json")


def test_the_help_does_not_call_the_task_required():
    assert "[required]" not in CliRunner().invoke(main, ["bids", "--help"]).output
