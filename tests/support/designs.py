"""Designs as SpecifyDesign builds them, and the timing that several tests write in other forms."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from nipype_spatialvb.interfaces import SpecifyDesign
from nipype_spatialvb.io.store import load_design
from tests.support.files import save_text


def design(**inputs):
    """Run `SpecifyDesign` and load its design. By default a run has 60 scans of 2 s."""
    if not {"prepared_file", "design_files"} & set(inputs):
        inputs = {"n_scans": 60, "interscan_interval": 2.0} | inputs
    return load_design(Path(SpecifyDesign(**inputs).run().outputs.design_file))


def save_events(path, rows, more=()):
    """Write rows of onset, duration, trial type and the columns `more`, and return the path."""
    lines = [("onset", "duration", "trial_type", *more), *rows]
    return str(save_text(path, "".join("\t".join(map(str, row)) + "\n" for row in lines)))


def assert_same_design(found, expected, atol=1e-9):
    """Assert that two designs have the same regressors, in any order, and `found` no warning."""
    assert sorted(found.regressors) == sorted(expected.regressors)
    order = [found.regressors.index(name) for name in expected.regressors]
    for ours, theirs in zip(found.runs, expected.runs, strict=True):
        assert np.abs(theirs.task).max() > 0
        assert_allclose(ours.task[:, order], theirs.task, atol=atol)
        assert_allclose(ours.nuisance, theirs.nuisance, atol=atol)
    assert found.warnings == ()


def cells(*items):
    """Make a MATLAB cell array, for SciPy's writer."""
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array
