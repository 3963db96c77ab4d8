import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from nipype import DataSink, IdentityInterface, Node, Workflow
from nipype.algorithms.modelgen import SpecifySPMModel

from nipype_spatialvb import interfaces
from tests.support.files import load_map

DOCS = Path(__file__).parents[1] / "docs"


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_python_examples_run(subject, subject_files):
    shutil.copytree(subject_files.bold.parent, ".", dirs_exist_ok=True)
    names = {}
    for page in ("nipype.md", "outputs.md"):
        for example in examples(page):
            exec(example, names)
    assert np.corrcoef(subject.space.to_values(names["volume"]), subject.effects[0])[0, 1] > 0.9


def test_a_study_feeds_a_second_level():
    pytest.importorskip("nilearn")
    names = {}
    for example in examples("studies.md"):
        exec(example, names)
    truth = load_map("example/derivatives/truth-face_minus_house.nii.gz")
    assert np.corrcoef(names["weighted_mean"].get_fdata().ravel(), truth.ravel())[0, 1] > 0.95
    assert (names["z_map"].get_fdata()[truth > 1.5] > 1.5).all()


def test_the_new_side_of_the_diff_runs(subject, subject_files, tmp_path):
    motion = tmp_path / "rp_bold.txt"
    np.savetxt(motion, np.random.default_rng(0).normal(size=(120, 6)))
    given = {"realigned_files": str(subject_files.bold), "realignment_parameters": str(motion)}
    timing = {"input_units": "secs", "time_repetition": 2, "high_pass_filter_cutoff": 128}
    names = vars(interfaces) | {
        "Node": Node,
        "pipeline": Workflow("pipeline", base_dir=tmp_path),
        "realign": Node(IdentityInterface(list(given), **given), "realign"),
        "model": Node(SpecifySPMModel(bids_event_file=subject_files.events, **timing), "model"),
        "sink": Node(DataSink(base_directory=str(tmp_path / "out")), "sink"),
        "bases": {"hrf": {"derivs": [0, 0]}},
        "contrasts": [("faces", "T", ["faces"], [1])],
        "tr": 2,
    }
    lines = examples("nipype.md", "diff")[0].splitlines()
    exec("\n".join(line[1:] for line in lines if not line.startswith("-")), names)
    names["pipeline"].run()
    effect = load_map("out/effects/contrast-faces_stat-effect_statmap.nii.gz")
    assert np.corrcoef(subject.space.to_values(effect), subject.effects[0])[0, 1] > 0.9
