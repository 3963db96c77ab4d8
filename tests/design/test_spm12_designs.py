"""Designs against spm_fMRI_design. Ours differ by one positive factor per column."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.design._nuisance import cosine_drift
from nipype_spatialvb.records import Condition, Events, Modulator
from tests.support.files import DATA

SPM = dict(np.load(DATA / "spm12" / "design.npz"))
SETS = {
    "hrf": Basis("canonical"),
    "hrf_time": Basis("canonical+time"),
    "hrf_time_disp": Basis("canonical+time+dispersion"),
    "fourier": Basis("fourier", 5, 32),
    "fourier_hanning": Basis("hanning", 5, 32),
    "gamma3": Basis("gamma", 3, 32),
    "fir": Basis("fir", 10, 20),
}
OTHER_LENGTHS = {
    "fourier_20s": Basis("fourier", 5, 20),
    "fourier_hanning_20s": Basis("hanning", 5, 20),
    "fir_32s": Basis("fir", 10, 32),
}


def task_matrix(basis, orthogonalization="all"):
    def condition(name, durations=0.0, modulators=()):
        onsets = SPM[f"{name}_onsets"]
        return Condition(name, onsets, durations + 0 * onsets, np.ones(len(onsets)), modulators)

    conditions = (
        condition("event"),
        condition("block", SPM["block_durations"]),
        condition("pmod", modulators=(Modulator("value", SPM["pmod_values"], 2),)),
    )
    design = design_from_events(
        Experiment(
            [Events("spm", conditions)],
            [Timing(120, 2.0)],
            basis,
            orthogonalization=orthogonalization,
        )
    )
    return design.runs[0].task


def assert_same_but_for_scale(ours, theirs):
    assert_allclose(*(m / np.linalg.norm(m, axis=0) for m in (ours, theirs)), atol=1e-8)


@pytest.mark.parametrize("name", SETS | OTHER_LENGTHS)
def test_basis_functions(name):
    assert_allclose((SETS | OTHER_LENGTHS)[name].functions(0.125), SPM[f"bf_{name}"], atol=1e-10)


@pytest.mark.parametrize("name", SETS)
def test_design_matrix(name):
    assert_same_but_for_scale(task_matrix(SETS[name]), SPM[f"X_{name}"][:, :-2])


def test_design_matrix_without_orthogonalised_modulators():
    ours = task_matrix(SETS["hrf_time"], "basis")
    assert_same_but_for_scale(ours, SPM["X_hrf_time_noorth"][:, :-2])


def test_drift():
    assert_allclose(cosine_drift(Timing(351, 2.0), 128), SPM["dct_T351_TR2_128s"], atol=1e-12)
