"""BIDS Stats Models, and tiny studies whose tables have whatever a model names."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
from click.testing import CliRunner
from scipy.stats import gamma

from nipype_spatialvb.cli import main

SPACE = "MNI152NLin2009cAsym"
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
SHAPE, TR = (7, 7, 5), 2.0


def write_tsv(path, columns):
    """Write a dict of columns as a table."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def write_study(root, labels=6, task="t", runs=2, sessions=(), levels="ab", n_scans=100, more=None):
    """Write a raw dataset with fMRIPrep's derivatives, and return its root.

    `labels` names or counts the subjects. The first of the trial types in `levels` drives a blob.
    `more` makes further columns of the events from the trial types and a random generator.
    """
    root, rng = Path(root).absolute(), np.random.default_rng(0)
    labels = [f"{n + 1:02d}" for n in range(labels)] if isinstance(labels, int) else labels
    derived = root / "derivatives/fmriprep"
    derived.mkdir(parents=True, exist_ok=True)
    about = {"Name": "test", "BIDSVersion": "1.10.0"}
    (root / "dataset_description.json").write_text(json.dumps(about))
    about |= {"DatasetType": "derivative", "GeneratedBy": [{"Name": "fMRIPrep"}]}
    (derived / "dataset_description.json").write_text(json.dumps(about))
    for place in (root, derived):
        (place / f"task-{task}_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
    n = np.arange(len(labels))
    people = {"participant_id": [f"sub-{label}" for label in labels], "age": 20 + n * 7 % 23}
    write_tsv(root / "participants.tsv", people | {"sex": np.array(["F", "M"])[n % 2]})
    blob = np.exp(-np.square(np.indices(SHAPE).T - (3, 3, 2)).sum(axis=-1).T / 5)
    for label in labels:
        size = rng.normal(2, 0.3)
        for session in sessions or [None]:
            names = [f"sub-{label}", *[f"ses-{session}"] * bool(session)]
            stems = [f"{'_'.join(names)}_task-{task}_run-{run + 1}" for run in range(runs)]
            scans = {"filename": [f"func/{stem}_bold.nii.gz" for stem in stems]}
            scans["runnum"] = range(1, runs + 1)
            write_tsv(root.joinpath(*names, f"{'_'.join(names)}_scans.tsv"), scans)
            for stem in stems:
                place = Path(*names, "func", stem)
                _write_run(
                    root / place, derived / place, list(levels), n_scans, size * blob, more, rng
                )
    return root


def _write_run(raw, derived, levels, n_scans, effect, more, rng):
    """Write one run's events, confounds, image and mask. `raw` and `derived` begin their names."""
    onsets = np.arange(4, n_scans * TR - 14, 5.0)
    onsets += rng.integers(0, 8, len(onsets)) / 4
    kinds = rng.permutation(np.resize(levels, len(onsets)))
    events = {"onset": onsets, "duration": [2.0] * len(onsets), "trial_type": kinds}
    events["response_time"] = rng.integers(3, 15, len(onsets)) / 8
    events["gain"] = rng.integers(1, 20, len(onsets))
    write_tsv(Path(f"{raw}_events.tsv"), events | (more(kinds, rng) if more else {}))
    confounds = {name: np.cumsum(rng.normal(0, 0.02, n_scans)).round(5) for name in MOTION}
    confounds |= {f"a_comp_cor_0{k}": rng.normal(size=n_scans).round(4) for k in range(6)}
    confounds["cosine00"] = np.cos(np.pi * (np.arange(n_scans) + 0.5) / n_scans).round(6)
    confounds["framewise_displacement"] = ["n/a", *rng.gamma(2, 0.05, n_scans - 1).round(4)]
    write_tsv(Path(f"{derived}_desc-confounds_timeseries.tsv"), confounds)
    since = (np.arange(n_scans) + 0.44) * TR - onsets[kinds == levels[0], None] - 1
    response = (gamma.pdf(since, 6) - gamma.pdf(since, 16) / 6).sum(axis=0) / 0.17
    data = 10 * (100 + effect[..., None] * response + rng.normal(size=(*SHAPE, n_scans)))
    for name, values in (("preproc_bold", data), ("brain_mask", np.ones(SHAPE))):
        image = nib.Nifti1Image(values.astype(np.float32), np.diag([3, 3, 3, 1]))
        image.header.set_xyzt_units("mm", "sec")
        image.header.set_zooms((3, 3, 3, TR)[: values.ndim])
        image.to_filename(f"{derived}_space-{SPACE}_desc-{name}.nii.gz")


def t(name, **weights):
    """Make a model's t contrast, with a weight for each level of ``trial_type``."""
    names = [f"trial_type.{level}" for level in weights]
    return {"Name": name, "ConditionList": names, "Weights": [*weights.values()], "Test": "t"}


def steps(*instructions, transformer="pybids-transforms-v1"):
    """Make a node's ``Transformations`` from its instructions."""
    return {"Transformer": transformer, "Instructions": list(instructions)}


def run_node(**changes):
    """Make a Run node with the motion and the contrast a - b. `changes` replace its fields."""
    return {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["run", "session", "subject"],
        "Transformations": steps(
            {"Name": "Factor", "Input": "trial_type"}, {"Name": "Convolve", "Input": "trial_type.*"}
        ),
        "Model": {"Type": "glm", "X": [1, "trial_type.*", "trans_?", "rot_?"]},
        "Contrasts": [t("d", a=1, b=-1)],
    } | changes


def average(level, *group_by, **changes):
    """Make a node that averages each incoming contrast within the groups of `group_by`."""
    return {
        "Level": level,
        "Name": level.lower(),
        "GroupBy": [*group_by, "contrast"],
        "Model": {"Type": "glm" if level == "Dataset" else "meta", "X": [1]},
        "DummyContrasts": {"Test": "t"},
    } | changes


def write_model(*nodes, name="model.json", **more):
    """Write a model file and return its path. By default it has Run, Subject and Dataset nodes."""
    nodes = nodes or (run_node(), average("Subject", "subject"), average("Dataset"))
    model = {"Name": "test", "BIDSModelVersion": "1.0.0", "Nodes": nodes} | more
    Path(name).write_text(json.dumps(model))
    return Path(name).absolute()


def bids(study, level, *more, out="out", status=0):
    """Run ``spatialvb bids`` in this process, assert its exit status, and return its output."""
    words = [study, out, level, "--derivatives", study / "derivatives/fmriprep", *more]
    result = CliRunner().invoke(main, ["bids", *map(str, words), "--plugin", "Linear"])
    assert result.exit_code == status, result.output + repr(result.exception)
    return result.output
