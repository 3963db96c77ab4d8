"""Published models on simulated studies, and their designs beside those of pybids."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from nipype_spatialvb._errors import Problems
from nipype_spatialvb.workflows import init_study_wf
from tests.support.models import TR, bids, write_study, write_tsv

REFUSED = {
    "model-ds2799_desc-scrubbing_smdl.json": "node 'run', Model.Options.LowPassFilterCutoffHz",
    # It asks for events whose repetition_type is famous.
    "model-FaceRep_desc-fitlins_smdl.json": "node 'run_level', Model.X: 'unfamiliar_1'",
}
_MODULATORS = (
    *("loss", "RT", "distance from indifference", "nprobes", "cash_demean"),
    *("control_pumps_demean", "explode_demean", "pumps_demean"),
)


def study_for(path, folder="study", n_subjects=4):
    text = Path(path).read_text()
    chosen = json.loads(text)["Input"]
    levels = dict.fromkeys(re.findall(r'"trial_type\.([^"*]+)"', text))
    levels = [*levels, "other"] if levels else ["a", "b"]
    is_crossed = "fake_" in text
    labels = chosen.get("subject", [f"{n + 1:02d}" for n in range(8)])
    labels = labels[: 8 if is_crossed else n_subjects]

    def more(kinds, rng):
        columns = {name: rng.integers(1, 9, len(kinds)) for name in _MODULATORS}
        columns["face_type"] = rng.choice(["famous", "unfamiliar"], len(kinds))
        return columns | {"repetition_type": rng.integers(1, 3, len(kinds))}

    task, runs = np.ravel(chosen["task"])[0], 3 if "runnum" in text else 1 + ("run" in chosen)
    root = write_study(folder, labels, task, runs, chosen.get("session", ()), levels, 160, more)
    n = np.arange(len(labels))
    people = {"participant_id": [f"sub-{label}" for label in labels], "age": 20 + n * 7 % 23}
    people |= {"sex": np.array(["F", "M"])[n % 2], "fake_task_pres": n // 2 % 2 + 1}
    people |= {"group": np.array(["equalRange", "equalIndifference"])[n % 2]}
    write_tsv(root / "participants.tsv", people | {"fake_patient_grp": n % 4 + 1})
    return root


def designs_of_both(study, model):
    """For the first run: our columns, pybids's at our scans' times, and pybids's own samples."""
    from bids import BIDSLayout
    from bids.modeling import BIDSStatsModelsGraph

    places = {"bids_dir": study, "derivatives_dir": study / "derivatives/fmriprep"}
    node = init_study_wf(**places, output_dir="o", model=model).plan().subject_stages[0]
    subject = node.subjects[0]
    design = node.design_of(subject, Problems())
    run = design.runs[0]
    ours = dict(zip(design.regressors, run.task.T, strict=True))
    names = (name.removeprefix("confound_") for name in run.nuisance_names)
    ours |= dict(zip(names, run.nuisance.T, strict=True))

    entities = subject.inputs["stats_model"]["runs"][0]["entities"]
    chosen = {key: entities[key] for key in ("subject", "session") if key in entities}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layout = BIDSLayout(study, derivatives=places["derivatives_dir"], validate=False)
        graph = BIDSStatsModelsGraph(layout, json.loads(Path(model).read_text()))
        graph.load_collections([graph.root_node.name], **chosen, run=1)
        output = graph.root_node.run(transformation_history=True)[0]
    times = TR * (np.arange(run.n_scans) + design.settings["sampled_fraction_of_tr"][0])
    sampled = {
        name: column.to_numpy(float) for name, column in output.X.items() if name != "intercept"
    }
    theirs = dict(sampled)
    for name, variable in output.trans_hist[-1].output.variables.items():
        # Its own samples drift from the start of the first scan to the end of the last.
        if name in theirs and getattr(variable, "sampling_rate", 0) > 1 / TR:
            values = variable.values.to_numpy().ravel()
            theirs[name] = np.interp(times, np.arange(len(values)) / variable.sampling_rate, values)
    return ours, theirs, sampled


def correlations(ours, theirs):
    """From the second scan on: pybids puts 0 for a missing first value, and we the mean."""
    return {name: np.corrcoef(ours[name][1:], column[1:])[0, 1] for name, column in theirs.items()}


@pytest.mark.slow
def test_each_is_planned_to_its_last_node_or_refused_by_node_and_field(real_data):
    paths = sorted((real_data / "stats_models").glob("*.json"))
    assert len(paths) >= 10 * len(REFUSED)
    for path in paths:
        study = study_for(path, path.stem)
        words = "--model", path, "--dry-run"
        printed = bids(study, "participant", *words, status=2 * (path.name in REFUSED))
        last = json.loads(path.read_text())["Nodes"][-1]["Name"]
        assert REFUSED.get(path.name, f"Node {last} (") in printed
        assert "too few" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["*one_factor_4_lev*", "*adj_age*"])
def test_small_groups_run_to_the_last_node(real_data, name):
    (path,) = (real_data / "stats_models").glob(name)
    bids(study_for(path), "group", "--model", path, "--no-report")
    assert list(Path("out").glob("node-*/from-*/*_stat-findings_statmap.nii.gz"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ds000001*", "ds003425-learning*", "model-narps*", "model-001*"])
def test_the_design_is_that_of_pybids(real_data, name):
    (path,) = (real_data / "stats_models").glob(name)
    ours, theirs, _ = designs_of_both(study_for(path), path)
    assert set(theirs) == set(ours) - {"constant"}
    assert min(correlations(ours, theirs).values()) > 0.99
