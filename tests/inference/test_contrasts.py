import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nipype_spatialvb import InputError
from nipype_spatialvb.inference import resolve_contrasts
from nipype_spatialvb.records import Design, RunDesign
from tests.support.strategies import NAMES


def resolve(specification, names=("a", "b", "c"), task=None):
    task = np.random.default_rng(0).normal(size=(20, 3)) if task is None else task
    design = Design(names, (RunDesign(task, np.ones((20, 1)), ("constant",)),))
    return resolve_contrasts([specification], design)[0]


A_OVER_B, ONLY_C = ("x", "T", ["a", "b"], [1, -1]), ("y", "T", ["c"], [1])


@pytest.mark.parametrize(
    ("specification", "weights"),
    [
        ("x=a", [[1, 0, 0]]),
        ("x = (a + b) / 2 - 1e-1 * c", [[0.5, 0.5, -0.1]]),
        ("x=-a*2--b", [[-2, 1, 0]]),
        ("x=a - b; b - c; a - c", [[1, -1, 0], [0, 1, -1]]),
        (A_OVER_B, [[1, -1, 0]]),
        (("x", "F", [A_OVER_B, ONLY_C]), [[1, -1, 0], [0, 0, 1]]),
    ],
)
def test_weights(specification, weights):
    contrast = resolve(specification)
    assert_allclose(contrast.weights, weights)
    assert (contrast.name, contrast.multivariate) == ("x", len(weights) > 1)


def test_names_with_spaces_hyphens_and_digits():
    names = ("go left", "2-back", "1")
    assert_allclose(resolve("x=2 * go left - 2-back + 1", names).weights, [[2, -1, 1]])


def test_ambiguous_name_needs_quotes():
    with pytest.raises(InputError, match="quotes"):
        resolve("x=a-b", ("a", "b", "a-b"))
    assert_allclose(resolve("x='a-b'", ("a", "b", "a-b")).weights, [[0, 0, 1]])


@pytest.mark.parametrize(
    ("specification", "message"),
    [
        ("x=d", "'a', 'b', 'c'"),
        ("x=a * b", "not linear"),
        ("x=a + 1", "number is added"),
        ("x=a - a", "zero"),
        ("x=a / 0", "not finite"),
        ("=a", "no name"),
        ("x=__import__('os')", "not a task regressor"),
        ("x=" + "(" * 500 + "a", "nest"),
        (("x", "T", ["a", "b"], [1]), "malformed"),
        (("x", "T", ["a"], [1], [1, 0]), "share their effects"),
    ],
)
def test_refusals(specification, message):
    with pytest.raises(InputError, match=message):
        resolve(specification)


@given(st.text("abc 12.e+-*/();'=", max_size=14))
def test_any_text_gives_weights_or_an_input_error(text):
    try:
        weights = resolve(f"x={text}").weights
    except InputError:
        return
    assert np.isfinite(weights).all()
    assert np.linalg.matrix_rank(weights) == len(weights)


@given(st.binary(max_size=30))
def test_any_bytes_give_weights_or_an_input_error(content):
    with suppress(InputError):
        assert np.isfinite(resolve(os.fsdecode(content), ("a", "\xe9", "0")).weights).all()


@given(
    st.lists(NAMES.filter(lambda name: "`" not in name), min_size=3, max_size=3, unique=True),
    st.lists(st.floats(1e-6, 1e6) | st.floats(-1e6, -1e-6), min_size=3, max_size=3),
)
def test_written_weights_read_back_exactly(names, weights):
    assume(not any(name.isdigit() for name in names))  # whose products are refused as ambiguous
    text = " + ".join(f"{weight!r} * `{name}`" for name, weight in zip(names, weights, strict=True))
    assert resolve(f"x={text}", tuple(names)).weights.tolist() == [weights]


def test_only_estimable_contrasts_pass_in_a_collinear_design():
    task = np.eye(3)[np.arange(20) % 3]
    assert_allclose(resolve("x=a - b", task=task).weights, [[1, -1, 0]])
    with pytest.raises(InputError, match="cannot estimate"):
        resolve("x=a", task=task)
