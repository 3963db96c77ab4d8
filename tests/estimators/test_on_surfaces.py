"""The methods on meshes, against the same data in a volume and against known truths."""

import numpy as np
import pytest

from nipype_spatialvb import analysis
from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.estimators import METHODS
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import BoldInfo, Condition, ContrastOptions, Events, Prepared, RunInfo
from nipype_spatialvb.report import render_fit

from ..support.meshes import ball, fold, lattice_triangles, mesh_of

NAMES = ["adaptive", "vb", "joint", "diffusion"]
N_SCANS = 80
_ONSETS = np.arange(10.0, 150, 20)
_EVENTS = Events("events", (Condition("a", _ONSETS, np.full(7, 8.0), np.ones(7)),))
DESIGN = design_from_events(Experiment([_EVENTS], [Timing(N_SCANS, 2.0)], Basis()))


def series_of(truth, seed=0):
    noise = np.random.default_rng(seed).normal(size=(N_SCANS, len(truth)))
    return (100 + DESIGN.runs[0].task * truth + noise).astype(np.float32)


def stored_fit(method, space, series, **settings):
    bold = BoldInfo(
        space, np.empty(0), (RunInfo("run", N_SCANS, 2.0, "given"),), "none", "given", {}
    )
    settings = METHODS[method].settings_from({"ar_order": 1, **settings})
    return analysis.estimate(METHODS[method], settings, Prepared(bold, [series]), DESIGN)


def result_of(method, space, series, **settings):
    stored = stored_fit(method, space, series, **settings)
    return next(analysis.contrast(stored, ContrastOptions(contrasts=["a"])))


def blob(space, centre, sigma):
    return np.exp(-0.5 * (space.distances_from(centre) / sigma) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", NAMES)
def test_a_flat_mesh_gives_nearly_the_fit_of_a_slice(method):
    volume = Volume.centred(np.ones((26, 24, 1), bool), 3.0)
    mesh = mesh_of(volume.positions(), lattice_triangles(26, 24))
    series = series_of(1.5 * blob(volume, [-15, 0, 0], 7) - blob(volume, [20, 18, 0], 5))
    flat, on_mesh = (result_of(method, space, series).ppm for space in (volume, mesh))
    differences = (on_mesh.effect - flat.effect) / np.sqrt(flat.variance)
    assert np.sqrt(np.mean(differences**2)) < 0.15
    assert np.median(on_mesh.variance / flat.variance) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", NAMES)
def test_the_vertices_numbers_change_nothing(method):
    mesh = ball(1100 if method == "diffusion" else 400)  # enough to need random probes
    series = mesh.to_file_order(series_of(1.5 * blob(mesh, [40, 0, 0], 14)))
    order = np.random.default_rng(0).permutation(mesh.n_voxels)
    other = mesh_of(mesh.sheet.coordinates[order], np.argsort(order)[mesh.sheet.triangles][::-1])
    first = result_of(method, mesh, mesh.to_values(series)).maps()
    second = result_of(method, other, other.to_values(series[:, order])).maps()
    for name, values in first.items():
        expected = mesh.to_file_order(values)[order]
        np.testing.assert_allclose(other.to_file_order(second[name]), expected, atol=1e-4)


@pytest.mark.parametrize("method", NAMES)
def test_signal_on_one_bank_of_a_fold_stays_off_the_other(method):
    mesh = fold(20, 41)
    near, is_front = mesh.distances_from([20, 0, 24]) < 9, mesh.positions()[:, 1] > 0
    result = result_of(method, mesh, series_of(2.0 * (near & is_front)))
    assert result.ppm.effect[0, near & is_front].mean() > 1.5
    assert abs(result.ppm.effect[0, near & ~is_front].mean()) < 0.1
    if result.findings:
        assert result.findings.found[near & is_front].all()
        assert not result.findings.found[~is_front].any()


@pytest.mark.parametrize(
    ("method", "settings"),
    [(name, {}) for name in NAMES]
    + [("vb", {"prior": prior}) for prior in ("gmrf", "loreta", "wgl")],
)
def test_a_closed_surface_is_smoothed(method, settings):
    mesh = ball(600)
    truth = blob(mesh, [40, 0, 0], 16)
    result = result_of(method, mesh, series_of(truth), **settings)
    assert np.std(result.ppm.effect - truth) < 0.6 * np.std(result.raw.effect - truth)


def test_the_report_draws_a_diffusion_priors_graph_on_a_mesh():
    positions = Volume.centred(np.ones((12, 10, 1), bool), 3.0).positions()
    mesh = mesh_of(positions, lattice_triangles(12, 10))
    stored = stored_fit("diffusion", mesh, series_of(3.0 * (positions[:, 0] > 0)))
    page = render_fit(stored, [])
    assert page.count('aria-label="Edge weights"') == 1
    assert page.count('aria-label="Eigenmode"') == 3
