"""The command against SPM12's converged fits."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb.io.store import load_stored_fit
from nipype_spatialvb.packed import unpack
from tests.support.files import DATA, load_map, save_table, save_voxels, spatialvb

CASES = sorted((DATA / "spm12").glob("[23]d_*.npz"))


def option(spm_name):
    name = str(spm_name).split(" - ")[-1].lower()
    return {"discrete": "tissue", "none": "ugl"}.get(name, name)


def fit_case(case):
    def image(name, values):
        return save_voxels(name, values, case["coords"], case["shape"])

    arguments = [image("bold.nii", case["Y"]), "--mask", image("mask.nii", case["Y"][0] * 0 + 1)]
    # SPM gives the constant a spatial prior too, so here it is a task regressor.
    arguments += ["--design", save_table("design.tsv", ["a", "b", "mean"], case["X"])]
    arguments += ["--prior", option(case["prior_w"]), "--ar-prior", option(case["prior_a"])]
    if "tissue_labels" in case:
        arguments += ["--tissue-labels", image("labels.nii", case["tissue_labels"] + 1)]
    options = "--method vb --scaling none --tolerance 1e-6 --no-report --contrast a=a --out out"
    spatialvb("fit", *arguments, "--ar-order", case["ar_order"], *options.split())
    return load_stored_fit(Path("out/fit.npz")).fit


def corrected_contributions(case):
    """SPM's voxel map of F, less its faults."""
    (size, n_voxels), order = case["tight_w"].shape, int(case["ar_order"])
    # It counts the null eigenvalue, and 2 pi for scans that it does not score.
    shift = size / 2 * (case["Dw_logdet_exact"] - case["Dw_logdet_spm"])
    if "Da_logdet_exact" in case:
        shift += order / 2 * (case["Da_logdet_exact"] - case["Da_logdet_spm"])
    # It takes log E[alpha] for E[log alpha], which gains half a nat per estimated precision.
    if option(case["prior_w"]) != "uninformative":
        shift -= (size + (case["tight_beta"].size if order else 0)) / 2
    return case["tight_Fn"] + shift / n_voxels + order / 2 * np.log(2 * np.pi)


def test_all_cases_are_present():
    assert len(CASES) == 12


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_matches_spm12(path):
    case = dict(np.load(path))
    fit = fit_case(case)
    variance = np.einsum("nkk->kn", case["tight_w_cov"])
    assert (np.abs(fit.mean - case["tight_w"]) / np.sqrt(variance)).max() < 1e-4
    assert_allclose(unpack(fit.covariance).T, case["tight_w_cov"], rtol=1e-4, atol=1e-9)
    assert_allclose(fit.noise_precision[0], case["tight_lambda"], rtol=1e-5)
    assert_allclose(fit.hyperparameters["spatial_precision"], case["tight_alpha"], rtol=1e-4)
    assert_allclose(fit.hyperparameters["resels"], case["tight_resels"], rtol=1e-4)
    if case["ar_order"]:
        assert_allclose(fit.ar_coefficients[0], case["tight_a"], atol=1e-6)
        assert_allclose(fit.hyperparameters["ar_precision"][0].T, case["tight_beta"], rtol=1e-4)

    expected = corrected_contributions(case)
    assert fit.evidence.total == pytest.approx(expected.sum(), abs=0.02)
    assert_allclose(fit.evidence.contributions, expected, atol=0.03)
    written = load_map("out/contrast-a_stat-variance_statmap.nii.gz")[tuple(case["coords"].T)]
    assert_allclose(written, variance[0], rtol=1e-4)
