from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import ndtri

from benchmarks import oikonomou
from nipype_spatialvb.estimators.sparse import SparseSettings
from nipype_spatialvb.estimators.sparse._estimate import estimate_sparse
from nipype_spatialvb.packed import unpack
from nipype_spatialvb.records import Design
from tests.support.problems import fit_input, ragged_indices, random_problem

ERROR = 1 / (np.sqrt(2) * ndtri(0.795))
"""The standard error at which least squares has an AUC of 0.795."""
STABLE = {
    ("svglm", 2): (8, 0),
    ("svglm", 3): (160, 0),
    ("ssglm", 2): (16, 0.015),
    ("ssglm", 3): (640, 0.12),
}
"""b_beta and 1 + 2 c_alpha by the mask's dimensions, as the manual gives them."""


def fit(series, design, indices, **options):
    return estimate_sparse(fit_input(series, design, indices), SparseSettings(**options))


@pytest.mark.parametrize("method", ["svglm", "ssglm"])
@pytest.mark.parametrize("constants", ["paper", "stable"])
@pytest.mark.parametrize(
    ("shape", "slicewise"), [((6, 5, 1), False), ((4, 3, 3), False), ((4, 3, 3), True)]
)
def test_the_fit_is_a_fixed_point_of_the_updates(method, constants, shape, slicewise):
    """Eqs. 6 to 8 and 13 to 16: as printed for the paper's constants, and else as derived."""
    indices, as_printed = ragged_indices(shape), constants == "paper"
    series, design = random_problem(indices)
    options = {"constants": constants, "tolerance": 1e-8, "max_iterations": 2000}
    result = fit(series, design, indices, method=method, slicewise=slicewise, **options)
    dimensions = 2 if slicewise or shape[2] == 1 else 3
    rate, shape_term = (1, method == "ssglm") if as_printed else STABLE[method, dimensions]
    units = np.ones(2) if as_printed else result.hyperparameters["roughness_rate"] / rate
    w, offsets = result.mean.T, np.abs(indices[:, None] - indices)
    adjacent = (offsets.max(axis=-1) == 1) & ~(slicewise & (offsets[..., 2] > 0))
    distances, z = ((w[:, None] - w) ** 2 / units).sum(axis=-1), adjacent * 1.0
    for _ in range(500):
        beta = (adjacent.sum(axis=1) + 1) / ((z * distances).sum(axis=1) / 2 + rate)
        if method == "ssglm":
            z = adjacent * 2 / (beta[:, None] * distances / 2 + 1)
    assert_allclose(result.maps["coupling"], beta, rtol=1e-5)

    pulls = beta[:, None] * z + (beta[:, None] * z).T
    if as_printed and method == "ssglm":
        pulls = beta[:, None] * (z + z.T)
    bases = [linalg.null_space(run.nuisance.T).T for run in design.runs]
    for n in range(len(w)):
        data_precision, classical, linear = np.zeros((2, 2)), 0, pulls[n] @ w / units
        for y, run, basis in zip(series, design.runs, bases, strict=True):
            x, cleaned = basis @ run.task, basis @ y[:, n]
            squares = np.sum((cleaned - x @ w[n]) ** 2)
            noise = len(y) / (squares / 2) if as_printed else len(cleaned) / squares
            data_precision, linear = (
                data_precision + noise * x.T @ x,
                linear + noise * x.T @ cleaned,
            )
            classical += len(cleaned) / squares * x.T @ x
        sparsity = shape_term / (w[n] ** 2 + 2e-8 * units)
        covariance = np.linalg.inv(data_precision + np.diag(pulls[n].sum() / units + sparsity))
        assert_allclose(w[n], covariance @ linear, atol=1e-5)
        assert_allclose(unpack(result.covariance)[..., n], covariance, rtol=1e-4, atol=1e-8)
        found = unpack(result.classical_covariance)[..., n]
        assert_allclose(found, np.linalg.inv(classical), rtol=1e-5)


@pytest.mark.parametrize("method", ["svglm", "ssglm"])
def test_a_collinear_design_is_still_smoothed(method):
    task, active = oikonomou.TASK, oikonomou.active_voxels("circles")
    series = oikonomou.simulate(active, ERROR, seed=0)
    run = replace(oikonomou.DESIGN.runs[0], task=np.c_[task, 1 - task])
    result = fit([series], Design(("task", "rest"), (run,)), oikonomou.INDICES, method=method)
    assert np.std(result.mean[0] - result.mean[1] - active) < ERROR / 2
    assert not result.warnings


def test_a_run_too_short_for_its_filter_is_called_out():
    indices = ragged_indices((3, 3, 1))
    series, design = random_problem(indices, lengths=(150, 24), n_task=18)
    assert "Runs [2] have too few scans" in fit(series, design, indices, ar_order=2).warnings[0]


def test_the_printed_updates_give_the_first_row_of_the_papers_table():
    aucs, errors = oikonomou.scores("circles", 0, seed=7, constants="paper")
    assert aucs.min() > 0.9985
    sparse, *others = oikonomou.PAPER["circles"][0][3:]
    assert errors[0] < sparse
    assert_allclose(errors[1:], others, rtol=0.05)  # three SDs of a norm over 1,800 free values


@pytest.mark.parametrize("shape", oikonomou.PAPER)
def test_the_defaults_find_what_least_squares_cannot(shape):
    """The paper's headline, at -10 dB. An AUC of 6,400 voxels has an SD below 0.008."""
    (*ours, theirs), errors = oikonomou.scores(shape, -10, seed=7)
    paper = oikonomou.PAPER[shape][-10]
    assert theirs == pytest.approx(paper[2], abs=3 * 0.008)
    assert_allclose(ours, paper[:2], atol=0.01)
    assert (errors[:2] < paper[3:5]).all()


def test_only_ssglm_sets_silent_voxels_to_zero():
    active = np.hypot(*(oikonomou.INDICES[:, :2] - 40).T) <= 8
    series = [oikonomou.simulate(active, ERROR, seed=0)]
    sparse, smooth = (
        fit(series, oikonomou.DESIGN, oikonomou.INDICES, method=method)
        for method in ("ssglm", "svglm")
    )
    assert smooth.mean.all()
    assert sparse.mean[0, active].all()
    assert np.mean(sparse.mean[0, ~active] == 0) > 0.8  # the cut is 2 SDs of the smoothed noise
    assert f"set {np.mean(sparse.mean == 0) * 100:.0f} % of the effects to zero" in sparse.notes[0]


@pytest.mark.filterwarnings("ignore::nipype_spatialvb.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"tolerance": 5}, {"max_iterations": 3}])
def test_ssglm_is_sparse_however_early_it_stops(options):
    series = [oikonomou.simulate(np.zeros(len(oikonomou.INDICES)), ERROR, seed=0)]
    result = fit(series, oikonomou.DESIGN, oikonomou.INDICES, method="ssglm", **options)
    assert np.mean(result.mean == 0) > 0.5


def test_only_the_papers_constants_collapse_a_weak_map():
    active = oikonomou.active_voxels("circles")
    series = oikonomou.simulate(active, 2 * ERROR, seed=0)
    paper, stable = (
        fit([series], oikonomou.DESIGN, oikonomou.INDICES, method="ssglm", constants=constants)
        for constants in ("paper", "stable")
    )
    assert "collapsed" in paper.warnings[0]
    assert not stable.warnings
    assert stable.mean[0, active].mean() > 0.1


@pytest.mark.parametrize("method", ["svglm", "ssglm"])
def test_the_defaults_do_not_depend_on_the_datas_units(method):
    indices = ragged_indices((6, 5, 4))
    series, design = random_problem(indices)
    plain, scaled = (
        fit([unit * y for y in series], design, indices, method=method, ar_order=2)
        for unit in (1, 1e4)
    )
    assert_allclose(scaled.mean / 1e4, plain.mean, atol=1e-6)
    assert_allclose(scaled.covariance / 1e8, plain.covariance, rtol=1e-5)
