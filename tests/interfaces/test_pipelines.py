"""Our nodes as users' pipelines meet them."""

import gc
import os
import pickle
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import DataSink, MapNode, Node, Workflow
from nipype.algorithms.modelgen import SpecifyModel, SpecifySPMModel
from nipype.interfaces.base import Bunch
from numpy.testing import assert_allclose
from traits.api import TraitError

from nipype_spatialvb import InputError
from nipype_spatialvb.interfaces import ComputePPM, EstimateVB, PrepareBOLD, SpecifyDesign
from nipype_spatialvb.io.store import load_design, load_prepared
from nipype_spatialvb.workflows import init_first_level_wf
from tests.support.files import load_map, save_text, spatialvb

EFFECT = "contrast-d_stat-effect_statmap.nii.gz"


def design_of(**inputs):
    return load_design(Path(SpecifyDesign(**inputs).run().outputs.design_file))


def subject_info(subject):
    return Bunch(
        conditions=[condition.name for condition in subject.events.conditions],
        onsets=[condition.onsets.tolist() for condition in subject.events.conditions],
        durations=[[1.0], [1.0]],
    )


def test_nodes_after_specify_model_equal_the_workflow(subject, subject_files, tmp_path):
    model = Node(SpecifySPMModel(input_units="secs", time_repetition=2), "model")
    model.inputs.trait_set(
        functional_runs=[subject_files.bold],
        high_pass_filter_cutoff=128,
        subject_info=subject_info(subject),
    )
    prepare = Node(PrepareBOLD(in_files=subject_files.bold), "prepare")
    design = Node(SpecifyDesign(bases={"hrf": {"derivs": [1, 0]}}), "design")
    estimate = Node(EstimateVB(ar_order=1), "estimate")
    ppm = Node(ComputePPM(contrasts=[("d", "T", ["faces", "houses"], [1, -1])]), "ppm")
    pipeline = Workflow("pipeline", base_dir=tmp_path)
    pipeline.connect(model, "session_info", design, "session_info")
    pipeline.connect(prepare, "prepared_file", design, "prepared_file")
    pipeline.connect(prepare, "prepared_file", estimate, "prepared_file")
    pipeline.connect(design, "design_file", estimate, "design_file")
    pipeline.connect(estimate, "fit_file", ppm, "fit_file")
    pipeline.run()

    ready = init_first_level_wf(method="vb", output_dir="out", report=False)
    ready.base_dir = tmp_path
    ready.inputs.inputnode.trait_set(
        bold_files=[subject_files.bold],
        events_files=[subject_files.events],
        contrasts=["d=faces - houses"],
        bases="canonical+time",
        ar_order=1,
    )
    ready.run()
    effect = load_map(f"out/{EFFECT}")
    assert effect.max() > 1
    assert_allclose(load_map(f"pipeline/ppm/{EFFECT}"), effect, atol=1e-6)


def test_session_info_with_modulators_and_regressors_equals_files():
    onsets, gains, motion = [4, 30, 55, 90], [1, 4, 2, 8], np.sin(np.arange(60) ** 2).tolist()
    rows = "".join(f"{t}\t2\ta\t{gain}\n" for t, gain in zip(onsets, gains, strict=True))
    shared = {"n_scans": 60, "interscan_interval": 2, "bases": {"gamma": {"order": 2}}}
    from_files = design_of(
        events_files=save_text("events.tsv", "onset\tduration\ttrial_type\tgain\n" + rows),
        confounds_files=save_text("confounds.tsv", "\n".join(map(str, ["x", *motion]))),
        modulators=["gain"],
        modulator_order=2,
        high_pass_filter_cutoff=50,
        **shared,
    )
    condition = {"name": "a", "onset": np.divide(onsets, 2), "duration": [1]}
    condition["pmod"] = [{"name": "gain", "param": gains, "poly": 2}]
    session = {"cond": [condition], "regress": [{"name": "x", "val": motion}], "hpf": 50}
    from_session = design_of(session_info=[session], timing_units="scans", **shared)
    assert from_session.regressors == from_files.regressors
    assert from_files.regressors[-1] == "a_x_gain_power2_gamma2"
    assert_allclose(from_session.runs[0].task, from_files.runs[0].task)
    assert_allclose(from_session.runs[0].nuisance, from_files.runs[0].nuisance)


def test_workflow_refuses_an_input_that_it_would_ignore():
    workflow = init_first_level_wf()
    workflow.inputs.inputnode.ar_order = 1
    for copy in (workflow.clone("clone"), pickle.loads(pickle.dumps(workflow))):
        assert copy.inputs.inputnode.ar_order == 1
        with pytest.raises(TraitError, match="prior"):
            copy.get_node("inputnode").inputs.prior = "ugl"


def test_unknown_bases_are_refused(subject_files):
    with pytest.raises(InputError, match="not understood"):
        design_of(
            events_files=subject_files.events,
            n_scans=120,
            interscan_interval=2,
            bases={"hrf": {"derivs": [0, 1]}},
        )


def test_an_edited_sidecar_invalidates_the_cache(subject_files, tmp_path):
    bold = shutil.copy(subject_files.bold, tmp_path)
    for tr in (2, 3):
        os.utime(save_text("bold.json", f'{{"RepetitionTime": {tr}}}'), (tr, tr))
        node = Node(PrepareBOLD(in_files=bold), "prepare", base_dir=tmp_path)
        assert node.run().outputs.interscan_interval == [tr]


@pytest.mark.parametrize("tool", ["spm", "fsl"])
def test_the_outputs_of_realignment(subject_files, tool):
    """SPM gives a file per scan and rp_*.txt; FSL one file, and .par. Neither has a header."""
    motion = np.random.default_rng(0).normal(0, 0.1, (120, 6))
    realigned = str(subject_files.bold)
    if tool == "spm":
        realigned = [str(Path(f"rf{number}.img").absolute()) for number in range(120)]
        for name, scan in zip(
            realigned, nib.four_to_three(nib.load(subject_files.bold)), strict=True
        ):
            nib.save(nib.Nifti1Pair(scan.get_fdata(dtype=np.float32), scan.affine), name)
    parameters = Path("rp_f0.txt" if tool == "spm" else "bold_mcf.nii.gz.par").absolute()
    np.savetxt(parameters, motion, fmt="%16.7e" if tool == "spm" else "%g  ", delimiter="")
    as_one_file = PrepareBOLD(in_files=subject_files.bold).run().outputs.prepared_file
    (whole,) = load_prepared(Path(as_one_file)).series
    for n_runs, in_files in ((1, realigned), (2, [realigned] * 2)):
        prepared = PrepareBOLD(in_files=in_files, interscan_interval=2).run().outputs.prepared_file
        assert_allclose(list(load_prepared(Path(prepared)).series), [whole] * n_runs, rtol=1e-6)
    design = design_of(
        prepared_file=prepared,
        events_files=[subject_files.events] * 2,
        confounds_files=[parameters] * 2,
    )
    nuisance = design.runs[1].nuisance
    assert_allclose(nuisance @ np.linalg.lstsq(nuisance, motion)[0], motion, atol=1e-5)


def test_map_nodes_after_specify_model_fit_each_run_alone(subject, subject_files, tmp_path):
    model = MapNode(
        SpecifyModel(input_units="secs", time_repetition=2), ["functional_runs"], "model"
    )
    model.inputs.trait_set(
        functional_runs=[subject_files.bold] * 2,
        subject_info=subject_info(subject),
        high_pass_filter_cutoff=128,
    )
    prepare = MapNode(PrepareBOLD(), ["in_files"], "prepare")
    prepare.inputs.in_files = [subject_files.bold] * 2
    design = MapNode(SpecifyDesign(), ["prepared_file", "session_info"], "design")
    estimate = MapNode(EstimateVB(), ["prepared_file", "design_file"], "estimate")
    estimate.iterables = ("ar_order", [0, 1])
    ppm = MapNode(ComputePPM(contrasts=["d=faces - houses"]), ["fit_file"], "ppm")
    sink = Node(DataSink(base_directory=str(tmp_path / "out")), "sink")
    pipeline = Workflow("pipeline", base_dir=tmp_path)
    pipeline.config["execution"] = {"poll_sleep_duration": 0.05}
    pipeline.connect(model, "session_info", design, "session_info")
    pipeline.connect(prepare, "prepared_file", design, "prepared_file")
    pipeline.connect(prepare, "prepared_file", estimate, "prepared_file")
    pipeline.connect(design, "design_file", estimate, "design_file")
    pipeline.connect(estimate, "fit_file", ppm, "fit_file")
    pipeline.connect(ppm, "effect_images", sink, "effects")
    gc.freeze()  # Nipype collects at every poll, and would search all that the tests have imported
    try:
        pipeline.run("MultiProc")
    finally:
        gc.unfreeze()

    options = "--method vb --ar-order 1 --contrast d=faces-houses --no-report --out plain"
    spatialvb("fit", subject_files.bold, "--events", subject_files.events, *options.split())
    assert len(list(Path("out").rglob(EFFECT))) == 4
    for run in (0, 1):
        effect = load_map(f"out/effects/_ar_order_1/_ppm{run}/{EFFECT}")
        assert_allclose(effect, load_map(f"plain/{EFFECT}"), atol=1e-6)
