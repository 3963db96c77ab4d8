"""Fit every subject of a BIDS study, and then find effects in their population.

It runs on this machine or, as ``python whole_study.py SLURM``, on a cluster.
"""

import sys
from pathlib import Path

from nipype_spatialvb.simulation import write_example_study
from nipype_spatialvb.workflows import draw_graph, init_study_wf

# This line simulates a study. Replace it with the absolute path of your own BIDS dataset.
raw = write_example_study("example_group", n_subjects=8, varied=True)
results = Path("results/whole_study").absolute()

study = init_study_wf(
    bids_dir=raw,
    derivatives_dir=raw / "derivatives/fmriprep",
    output_dir=results,
    task="pictures",
    filters={"space": "MNI152NLin2009cAsym"},
    level="all",
)
study.base_dir = results / ".work"  # Both levels keep their cache here.
study.inputs.inputnode.contrasts = ["faces=(face_new + face_old - house_new - house_old) / 2"]
study.inputs.inputnode.covariate = ["age"]  # A column of participants.tsv, for the group.

if __name__ == "__main__":
    draw_graph(study, "results/whole_study.svg")
    plugin = sys.argv[1] if len(sys.argv) > 1 else "MultiProc"
    arguments = {"sbatch_args": ""} if "SLURM" in plugin else {}  # Add your --partition.
    study.run(plugin, arguments)  # If a subject fails, the group is of the rest, and this raises.
