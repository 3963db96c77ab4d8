"""A Run node's design, beside that of pybids or beside values worked out by hand."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spatialvb import InputError
from nipype_spatialvb.design import Delays, Timing, event_responses
from nipype_spatialvb.statsmodel._node import read_node
from nipype_spatialvb.statsmodel._run_level import RunTables, predictors
from tests.statsmodel.test_published import correlations, designs_of_both
from tests.support.models import run_node, steps, write_model, write_study, write_tsv

EVENTS = {
    "onset": [0, 10, 20, 30],
    "duration": [1, 2, 3, 4],
    "trial_type": ["go", "no go", "go", "n/a"],
    "rt": [0.5, "n/a", 1.5, 4],
    "level": [1, 2.0, 2, 1],
}


def do(name, given, output=None, **more):
    return {"Name": name, "Input": given, **({"Output": output} if output else {}), **more}


def events_of(name, *instructions, events=EVENTS, **options):
    """Onsets, durations and heights."""
    write_tsv(Path("events.tsv"), events)
    model = {"X": [name], "HRF": {"Variables": [name], "Model": "spm"}}
    content = run_node(Transformations=steps(*instructions, **options), Model=model)
    tables = RunTables.read("events.tsv", None, {"run": "1"})
    (variable,) = predictors(read_node(content, "m.json"), [tables], [Timing(30, 2)])[0].values()
    found = variable.events_in(0, name)
    return found.onsets.tolist(), found.durations.tolist(), found.amplitudes.tolist()


def test_every_instruction_gives_the_columns_of_pybids():
    a, b = "trial_type.a", "trial_type.b"
    instructions = [
        do("Copy", "trial_type", "kind"),
        do("Replace", "kind", Replace={"a": "x", "b": "x"}),
        do("Split", "gain", By="trial_type"),
        do("Filter", "gain", "chosen", Query="response_time > 1 and gain != 3", By="response_time"),
        do("Factor", ["trial_type", "kind"]),
        do("Threshold", "gain", "high", Threshold=10, Binarize=True),
        do("Threshold", "gain", "low", Threshold=8, Above=False),
        do("Scale", "gain", "z"),
        do("Product", ["z", a], "product"),
        do("Sum", ["z", b], "sum", Weights=[1, -3]),
        do("And", ["high", a], "both"),
        do("Or", ["high", a], "either"),
        do("Not", "high", "not_high"),
        do("Rename", "not_high", "other"),
        do("Assign", "response_time", Target="kind.x", TargetAttr="duration"),
        do("Demean", "response_time"),
        do("DropNA", "response_time"),
        do("Lag", "trans_x", "lagged", Shift=2),
        do("Lag", "trans_y", "change", Difference=True),
        do("Delete", "rot_z"),
        do("Convolve", ["chosen", "low", "product", "sum", "both", "either", "other", "kind.x"]),
        do("Convolve", "gain.*"),
        do("Convolve", "response_time", Model="glover", Derivative=True),
        do("Convolve", a, Derivative=True, Dispersion=True),
        do("Convolve", b),
        do("Demean", b),
    ]
    x = ["chosen", "low", "product", "sum", "both", "either", "other", "kind.x", "gain.*", b]
    x += ["response_time*", f"{a}*", "lagged", "change", "rot_*", 1]
    node = run_node(Transformations=steps(*instructions), Model={"X": x}, Contrasts=[])
    study = write_study("study", 1, runs=1, levels="abc", n_scans=200)
    ours, theirs, _ = designs_of_both(study, write_model(node | {"GroupBy": ["run", "subject"]}))
    assert set(theirs) == set(ours) - {"constant"}
    assert len(theirs) == 21
    assert {name for name, r in correlations(ours, theirs).items() if r < 0.99} == set()


@pytest.mark.parametrize(
    ("query", "onsets"),
    [
        ("rt >= 1.5", [20, 30]),
        ("trial_type == 'no go' | (rt < 1 & level == 1)", [0, 10]),
        ("not trial_type in ['go', \"no go\"]", [30]),
        ("`trial_type` != go and duration > level", [30]),
    ],
)
def test_queries(query, onsets):
    assert events_of("level", do("Filter", "level", Query=query))[0] == onsets


@pytest.mark.parametrize("query", ["len(rt) > 1", "rt * 2 > 1", "0 < rt < 1", "rt == abs(1)", "@x"])
def test_a_query_is_never_code(query):
    with pytest.raises(InputError, match=r"node 'run', Transformations.* \(Filter\).Query"):
        events_of("level", do("Filter", "level", Query=query))


def test_missing_values_make_no_event():
    assert events_of("rt", do("Demean", "rt")) == ([0, 20, 30], [1, 3, 4], [-1.5, -0.5, 2])
    assigned = do("Assign", "rt", Target="level", TargetAttr="duration")
    assert events_of("level", assigned) == ([0, 20, 30], [0.5, 1.5, 4], [1, 2, 1])
    assert events_of("p", do("Product", ["rt", "level"], "p"))[2] == [0.5, 3, 4]


def test_a_level_has_one_name_however_its_number_is_written():
    for name in ("level.2", "level.2.0"):
        assert events_of(name, do("Factor", "level"))[0] == events_of(name)[0] == [10, 20]
    twice = do("Factor", "level"), do("Delete", "level.1"), do("Scale", "level.2.0", Demean=False)
    assert_allclose(events_of("level.*", *twice)[2], [3**0.5] * 2)


def test_groups_are_centred_apart():
    assert_allclose(events_of("rt", do("Demean", "rt", Groupby="level"))[2], [-1.75, 1.75])


def test_the_dialect_of_bidspm():
    def of(name, *instructions):
        return events_of(name, *instructions, transformer="bidspm")

    assert of("x", do("AND", ["trial_type==no go", "level==2"], "x"))[0] == [10]
    assert of("x", do("Threshold", "level", "x", Threshold=1))[0] == [10, 20]
    assert of("x.go_2", do("Concatenate", ["trial_type", "level"], "x"))[0] == [20]
    assert of("level", do("Add", "onset", Value=3, Query="trial_type==go"))[0] == [3, 10, 23, 30]
    recoded = do("Replace", "trial_type", Replace=[{"key": ".*go", "value": "any"}])
    assert of("trial_type.any", recoded)[0] == [0, 10, 20]


def test_a_slip_among_numbers_is_refused_by_its_row():
    with pytest.raises(InputError, match=r"events.tsv.*3.*'1,5x' is not a number"):
        events_of("rt", events=EVENTS | {"rt": [1, "1,5x", 2, 3]})
    with pytest.raises(InputError, match=r"'1,200\.5' is not a number"):
        events_of("rt", events=EVENTS | {"rt": ["1,200.5", "1,100.5", "1,200.5", "1,300.5"]})


def test_fir_has_a_box_at_each_delay():
    boxes = event_responses(np.array([4.0]), np.zeros(1), Timing(8, 2), Delays(delays=(0, 3)), 0)
    assert_allclose(boxes[0], np.eye(8)[:, [2, 5]])


def test_events_at_other_times_are_not_summed_as_one():
    moved = do("Assign", "rt", Target="level", TargetAttr="duration")
    with pytest.raises(InputError, match=r"\(Sum\).Input: their events differ"):
        events_of("x", moved, do("Sum", ["level", "rt"], "x"))


@pytest.mark.parametrize(
    "change",
    [
        do("Assign", "b", Target="a"),
        do("Replace", "a", Replace={"1": 5, "2": 7}),
    ],
)
def test_a_change_after_todense_reaches_the_convolution(change):
    events = {"onset": [0, 10], "duration": [2, 2], "a": [1, 2], "b": [5, 7]}
    assert events_of("a", do("ToDense", ["a", "b"]), change, events=events)[2] == [5, 7]


def test_not_makes_no_event_of_a_missing_value_except_in_bidspm():
    events = EVENTS | {"correct": [1, 0, "n/a", 0]}
    wrong = do("Not", "correct", "wrong")
    assert events_of("wrong", wrong, events=events)[0] == [10, 30]
    assert events_of("wrong", wrong, events=events, transformer="bidspm")[0] == [10, 20, 30]


def test_new_times_for_all_events_are_checked():
    assert events_of("level", do("Copy", "rt", "duration"))[:2] == ([0, 20, 30], [0.5, 1.5, 4])
    assert events_of("level", do("Filter", "onset", Query="level == 1"))[0] == [0, 30]
    with pytest.raises(InputError, match=r"\(Subtract\): it gives an event a negative duration"):
        events_of("level", do("Subtract", "duration", Value=3))


@pytest.mark.parametrize("name", ["ToDense", "Resample"])
def test_a_series_keeps_the_times_of_its_events_until_it_is_changed(name):
    assert events_of("level", do(name, "level")) == events_of("level")
    assert events_of("level", do(name, "level"), do("Multiply", "level", Value=4))[2][:2] == [2, 8]


def test_identical_rows_are_counted():
    assert events_of("level_label", do("LabelIdenticalRows", "level"))[2] == [1, 1, 2, 1]
    counted = do("LabelIdenticalRows", "level", "n", Cumulative=True)
    assert events_of("n", counted)[2] == [1, 1, 2, 2]
