"""The simulated inputs that both checkouts read."""

from contextlib import chdir
from pathlib import Path

import numpy as np

from nipype_spatialvb.simulation import write_example_study
from tests.support import models, subject_maps, surfaces
from tests.support.files import save_image


def write_inputs(folder: Path) -> None:
    """Fill a new folder with three BIDS studies, two model files, maps and surface runs."""
    folder.mkdir(parents=True)
    with chdir(folder):
        write_example_study("example", n_subjects=2)
        models.write_study("cohort", labels=8)
        surfaces.write_study(Path("cortices"), n_subjects=6)
        _write_models()
        _write_maps()
        _write_surface_runs()


def _write_models() -> None:
    """Write a model with a mean over subjects, and one with transformations and a covariate."""
    models.write_model(name="plain.json", Input={"task": ["t"]})
    run = models.run_node(
        Transformations=models.steps(
            {"Name": "Factor", "Input": "trial_type"},
            {"Name": "Scale", "Input": "gain"},
            {"Name": "Convolve", "Input": ["trial_type.*", "gain"]},
        ),
        Model={
            "Type": "glm",
            "X": [1, "trial_type.*", "gain", "trans_?", "a_comp_cor_00"],
            "Options": {"HighPassFilterCutoffHz": 0.008},
            "Software": {"spatialvb": {"method": "vb", "ar_order": 1}},
        },
        DummyContrasts={"Contrasts": ["gain"], "Test": "t"},
    )
    by_age = models.average("Dataset", Model={"Type": "glm", "X": [1, "age"]})
    nodes = run, models.average("Subject", "subject"), by_age
    models.write_model(*nodes, name="transformed.json", Input={"task": ["t"]})


def _write_maps() -> None:
    """Write 14 subjects' maps with their variances and table, and 7 subjects' two sessions."""
    subject_maps.save_cohort()
    variances = np.random.default_rng(0).uniform(0.02, 0.08, (14, *subject_maps.SHAPE))
    subject_maps.save_maps(subject_maps.numbered("sub-{:02d}/variance.nii", 14), variances)
    names = [f"sub-{n:02d}_ses-{session}.nii" for n in range(1, 8) for session in ("pre", "post")]
    subject_maps.save_maps(names, subject_maps.subject_maps(np.tile([1, 3], 7), seed=1))
    save_image("atlas.nii", 1 + np.indices(subject_maps.SHAPE, np.uint8)[0] // 3)


def _write_surface_runs() -> None:
    """Write a CIFTI run and a GIFTI run, with their meshes and events."""
    surfaces.write_events("events.tsv")
    surfaces.saved(surfaces.dtseries(), "bold.dtseries.nii")
    surfaces.saved(surfaces.functional(), "bold.func.gii")
    for side in "LR":
        surfaces.saved(surfaces.mesh(side), f"{side}.surf.gii")
