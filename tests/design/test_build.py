import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spatialvb import InputError
from nipype_spatialvb.design import (
    Basis,
    Experiment,
    ReadyMatrices,
    Timing,
    design_from_events,
    design_from_matrices,
)
from nipype_spatialvb.records import BASES, Columns, Condition, Events


def events(duration=0.0, **onsets):
    conditions = [
        Condition(name, np.array(times, float), np.full(len(times), duration), np.ones(len(times)))
        for name, times in onsets.items()
    ]
    return Events("events.tsv", tuple(conditions))


def build(*runs, basis="canonical", timing=(100, 2.0), **options):
    return design_from_events(
        Experiment(runs, [Timing(*timing)] * len(runs), Basis(basis), **options)
    )


@pytest.mark.parametrize("tr", [0.25, 1.0])
@pytest.mark.parametrize("duration", [0, 2, 20, 60])
def test_one_event_peaks_at_one(tr, duration):
    design = build(events(duration, a=[10]), timing=(int(200 / tr), tr))
    assert design.runs[0].task.max() == pytest.approx(1, abs=0.02)


def test_conditions_are_matched_between_runs_by_name():
    design = build(events(a=[10, 120], b=[50]), events(c=[5], b=[50, 180]))
    assert design.regressors == ("a", "b", "c")
    first, second = (run.task for run in design.runs)
    assert not first[:, 2].any()
    assert not second[:, 0].any()
    assert_allclose(first[:80, 1], second[:80, 1])


@pytest.mark.parametrize("basis", BASES)
def test_a_condition_name_reads_the_canonical_amplitude(basis):
    run = events(1.0, a=np.cumsum(np.random.default_rng(0).uniform(6, 30, 40)))
    response = 1.5 * build(run, timing=(400, 2.0)).runs[0].task[:, 0]
    design = build(run, basis=basis, timing=(400, 2.0))
    matrix = np.column_stack([design.runs[0].task, np.ones(400)])
    effects = np.linalg.lstsq(matrix, response)[0][:-1]
    weights = design.aliases.get("a", np.eye(len(effects))[0])
    assert weights @ effects == pytest.approx(1.5)


def test_redundant_confounds_are_dropped_with_a_note():
    walk = np.random.default_rng(0).normal(size=100)
    table = Columns("confounds.tsv", {"x": walk, "flat": np.full(100, 0.1), "twice": 2 * walk})
    design = build(events(a=[10, 150]), confounds=[[table]], high_pass=[0])
    assert design.runs[0].nuisance_names == ("constant", "confound_x")
    assert "'flat', 'twice'" in design.notes[0]


def test_collinear_conditions_are_named():
    design = build(events(a=[10, 150], b=[10, 150], c=[70]))
    assert "'a', 'b' are collinear" in design.warnings[0]


def test_onsets_in_the_wrong_unit():
    with pytest.raises(InputError, match="in seconds"):
        build(events(a=[10_000, 150_000]))
    assert "--timing-units scans" in build(events(a=[5, 40, 80])).warnings[0]


def test_ready_matrix_is_used_as_it_stands():
    columns = dict(
        zip(["a", "drift_1", "b"], np.random.default_rng(0).random((3, 20)), strict=True)
    )
    design = design_from_matrices(ReadyMatrices([Columns("design.tsv", columns)], [20]))
    assert_array_equal(design.runs[0].task.T, [columns["a"], columns["b"]])
    assert_array_equal(design.runs[0].nuisance.T, [columns["drift_1"]])
    assert "no constant" in design.warnings[0]
