"""What Nipype's own model interfaces return."""

import numpy as np
import pytest
from nipype.algorithms.modelgen import SpecifySparseModel, SpecifySPMModel
from nipype.interfaces.base import Bunch
from numpy.testing import assert_allclose

from nipype_spatialvb import InputError
from nipype_spatialvb.workflows import init_first_level_wf
from tests.support.designs import assert_same_design, design
from tests.support.files import load_map, save_image

LENGTHS = [60, 50, 55]
WAVE = np.sin(np.arange(60) / 2)


def session_info(bunches, lengths=LENGTHS, kind=SpecifySPMModel, tr=2.1, **inputs):
    runs, rng = [], np.random.default_rng(0)
    for number, length in enumerate(lengths):
        runs.append(str(save_image(f"run{number}.nii", np.ones((2, 2, 2, length), "f4"))))
        np.savetxt(f"rp{number}.txt", rng.normal(size=(length, 6)))
    return (
        kind(
            subject_info=bunches,
            functional_runs=runs,
            realignment_parameters=[f"rp{number}.txt" for number in range(len(runs))],
            time_repetition=tr,
            high_pass_filter_cutoff=100,
            input_units="secs",
            **inputs,
        )
        .run()
        .outputs.session_info
    )


def bunches():
    return [
        Bunch(
            conditions=["a", "b"],
            onsets=[[0.0, 40.3 + n, 101.0], [20.2, 70.4 - n]],
            durations=[[3], [1, 2]],
            pmod=[Bunch(name=["gain"], param=[[1, 2 + n, 5]], poly=[1]), None],
        )
        for n in range(3)
    ]


@pytest.mark.parametrize("units", ["secs", "scans"])
def test_concatenated_runs_give_the_design_of_separate_ones(units):
    runs = {"n_scans": LENGTHS, "interscan_interval": 2.1}
    joined = session_info(bunches(), concatenate_runs=True, output_units=units)
    assert len(joined) == 1
    found = design(session_info=joined, timing_units=units, **runs)
    assert_same_design(found, design(session_info=session_info(bunches()), **runs))
    assert found.settings["high_pass"] == [100] * 3


def test_concatenated_runs_must_be_those_of_the_data():
    joined = session_info(bunches(), concatenate_runs=True)
    with pytest.raises(InputError, match=r"joins runs of \[60, 50, 55\].*concatenate_runs"):
        design(session_info=joined, n_scans=[50, 60, 55])
    with pytest.raises(InputError, match="1 session_info entries for 2 runs"):
        design(session_info=joined, n_scans=[110, 55])


def test_regressors_alone_are_the_task_and_nipypes_own_are_confounds():
    bunch = Bunch(regressors=[WAVE.tolist(), (WAVE**2).tolist()], regressor_names=["a", "csf"])
    found = design(session_info=session_info([bunch], [60]))
    assert found.regressors == ("a",)
    assert_allclose(found.runs[0].task[:, 0], WAVE)
    confounds = [f"confound_Realign{n}" for n in range(1, 7)]
    assert found.runs[0].nuisance_names == (
        "constant",
        "drift_1",
        "drift_2",
        "confound_csf",
        *confounds,
    )
    assert found.warnings == ()
    assert design(subject_info=Bunch(regressors=[WAVE])).regressors == ("UR1",)
    with pytest.raises(InputError, match=r"no conditions.*'Realign1'.*all confounds"):
        design(session_info=session_info([Bunch(conditions=None)], [60]))


@pytest.mark.parametrize("n_scans", [[60, 60], [120]])
def test_the_means_of_concatenated_runs_are_no_task(n_scans):
    given = [Bunch(onsets=[], durations=[], regressors=[WAVE.tolist()]) for _ in range(2)]
    joined = session_info(given, [60, 60], concatenate_runs=True)
    found = design(session_info=joined, n_scans=n_scans)
    assert found.regressors == ("UR1",)
    assert_allclose(np.vstack([run.task for run in found.runs])[:, 0], np.tile(WAVE, 2))


def test_a_sparse_model_is_fitted():
    bunch = Bunch(conditions=["tone"], onsets=[list(range(2, 340, 18))], durations=[[1]])
    options = {"time_acquisition": 2, "model_hrf": True, "stimuli_as_impulses": False}
    info = session_info([bunch], [60], SpecifySparseModel, tr=6, **options)
    signal = 2 * np.array(info[0]["regress"][0]["val"])
    noise = np.random.default_rng(0).normal(0, 0.02, (3, 3, 2, 60))
    workflow = init_first_level_wf(method="vb", output_dir="out", report=False)
    workflow.base_dir = "work"
    workflow.inputs.inputnode.trait_set(
        bold_files=[save_image("bold.nii", 100 + signal - signal.mean() + noise, tr=6)],
        session_info=info,
        contrasts=["c=tone"],
    )
    workflow.run()
    assert_allclose(load_map("out/contrast-c_stat-effect_statmap.nii.gz"), 2, atol=0.05)
