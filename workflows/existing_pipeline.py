"""An ordinary Nipype pipeline, with our nodes between SpecifySPMModel and DataSink.

It fits three simulated subjects. Their maps go to results/existing_pipeline.
"""

from os.path import abspath

from nipype import DataSink, Node, SelectFiles, Workflow
from nipype.algorithms.modelgen import SpecifySPMModel

from nipype_spatialvb.interfaces import ComputePPM, EstimateAdaptive, PrepareBOLD, SpecifyDesign
from nipype_spatialvb.simulation import write_example_study
from nipype_spatialvb.workflows import draw_graph


def read_events(paths):
    """Return the conditions of each events file in `paths`, as SpecifySPMModel takes them.

    Nipype runs this from its source alone, so it makes its own imports.
    """
    import numpy as np
    from nipype.interfaces.base import Bunch

    runs = []
    for path in paths:
        table = np.genfromtxt(path, names=True, dtype=None, encoding="utf-8")
        names = sorted(set(table["trial_type"].tolist()))
        onsets = [table["onset"][table["trial_type"] == name].tolist() for name in names]
        runs.append(Bunch(conditions=names, onsets=onsets, durations=[[1.0]] * len(names)))
    return runs


templates = {
    "bold": "derivatives/fmriprep/sub-{subject}/func/*_desc-preproc_bold.nii.gz",
    "events": "sub-{subject}/func/*_events.tsv",
}
files = Node(SelectFiles(templates, base_directory=write_example_study("example")), "select_files")
files.iterables = ("subject", ["01", "02", "03"])
model = Node(SpecifySPMModel(input_units="secs", time_repetition=2), "specify_model")
model.inputs.high_pass_filter_cutoff = 128
sink = Node(DataSink(base_directory=abspath("results/existing_pipeline")), "sink")
faces = ("faces", "T", ["face_new", "face_old", "house_new", "house_old"], [0.5, 0.5, -0.5, -0.5])

# These four nodes take the place of Smooth, Level1Design, EstimateModel and EstimateContrast.
prepare = Node(PrepareBOLD(interscan_interval=2), "prepare_bold")
design = Node(SpecifyDesign(bases={"hrf": {"derivs": [0, 0]}}), "specify_design")
estimate = Node(EstimateAdaptive(), "estimate")
ppm = Node(ComputePPM(contrasts=[faces], effect_threshold=0.5), "compute_ppm")

workflow = Workflow("existing_pipeline", base_dir="work")
workflow.connect(
    [
        (files, model, [("bold", "functional_runs"), (("events", read_events), "subject_info")]),
        (files, prepare, [("bold", "in_files")]),
        (model, design, [("session_info", "session_info")]),
        (prepare, design, [("prepared_file", "prepared_file")]),
        (prepare, estimate, [("prepared_file", "prepared_file")]),
        (design, estimate, [("design_file", "design_file")]),
        (estimate, ppm, [("fit_file", "fit_file")]),
        (ppm, sink, [("effect_images", "effect"), ("variance_images", "variance")]),
        (ppm, sink, [("ppm_images", "ppm"), ("findings_images", "findings")]),
    ]
)

if __name__ == "__main__":
    draw_graph(workflow, "results/existing_pipeline.svg")
    workflow.run()
