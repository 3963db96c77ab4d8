import os
import random
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nipype_spatialvb import InputError
from nipype_spatialvb.inference import contrasts_over, parse_expression, resolve_contrasts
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
    text = " + ".join(f"{weight!r} * `{name}`" for name, weight in zip(names, weights, strict=True))
    assert resolve(f"x={text}", tuple(names)).weights.tolist() == [weights]


def test_only_estimable_contrasts_pass_in_a_collinear_design():
    task = np.eye(3)[np.arange(20) % 3]
    assert_allclose(resolve("x=a - b", task=task).weights, [[1, -1, 0]])
    with pytest.raises(InputError, match="cannot estimate"):
        resolve("x=a", task=task)


NUMBERED = ("1", "2", "3")


@pytest.mark.parametrize(
    ("text", "names", "weights"),
    [
        ("1/3*('1' + '2' + '3')", NUMBERED, [[1 / 3, 1 / 3, 1 / 3]]),
        ("'2' + (-1)*'1'", NUMBERED, [[-1, 1, 0]]),
        ("(1 - 1/3)*('3' - '1')/2", NUMBERED, [[-1 / 3, 0, 1 / 3]]),
        ("2", NUMBERED, [[0, 1, 0]]),
        ("1 - 2; 2-3", NUMBERED, [[1, -1, 0], [0, 1, -1]]),
        ("0.5*1 + 0.5*2", NUMBERED, [[0.5, 0.5, 0]]),
        ("(1 + 2)/2 - 3", NUMBERED, [[0.5, 0.5, -1]]),
        ("[2, -1, -1]", NUMBERED, [[2, -1, -1]]),
        ("[1 -1/2 \u22120.5] / 2", NUMBERED, [[0.5, -0.25, -0.25]]),
        ("[1 -1 0; 0 1 -1]", "abc", [[1, -1, 0], [0, 1, -1]]),
        ("(1 -0.25)*a", "abc", [[0.75, 0, 0]]),
        ("0.5*a - 0.5", ("a", "0.5", "b"), [[0.5, -1, 0]]),
        ("-1*a + -1", ("a", "-1", "b"), [[-1, 1, 0]]),
        ("1/2*a - 1/2", ("a", "1/2", "b"), [[0.5, -1, 0]]),
        ("a/1/2", ("a", "1/2", "b"), [[0.5, 0, 0]]),
        ("2*01 - 1e3", ("01", "1e3", "b"), [[2, -1, 0]]),
        ("2*2back - 1-back -2", ("2back", "1-back", "2"), [[2, -1, -1]]),
        ("a + '+'", ("a", "+", "b"), [[1, 1, 0]]),
        ("[1]", ("a", "[1]", "b"), [[0, 1, 0]]),
    ],
)
def test_numbers_with_one_reading(text, names, weights):
    assert_allclose(resolve(f"x={text}", tuple(names)).weights, weights)


@pytest.mark.parametrize(
    ("text", "names", "readings"),
    [
        ("2 -1 -1", NUMBERED, [[-2, 1, 0], [2, -1, -1]]),
        ("2 \u22121 \u22121", NUMBERED, [[-2, 1, 0], [2, -1, -1]]),
        ("2 - 1 - 1", NUMBERED, [[-2, 1, 0], [2, -1, -1]]),
        ("(2 -1 -1)/2", NUMBERED, [[-1, 0.5, 0], [1, -0.5, -0.5]]),
        ("2 -1 -1", ("1", "rest", "2"), [[-2, 0, 1], [2, -1, -1]]),
        ("1 -2", NUMBERED, [[1, -1, 0], [1, -2, 0]]),
        ("1 -1", NUMBERED, [[1, -1, 0]]),
        ("2*1", NUMBERED, [[2, 0, 0], [0, 1, 0]]),
        ("1/3*(1 + 2 + 3)", NUMBERED, [[1 / 3, 1 / 3, 1 / 3], [2, 0, 0]]),
        ("-1", ("-1", "0", "1"), [[1, 0, 0], [0, 0, -1]]),
        ("1 0 -1", NUMBERED, [[1, 0, -1]]),
        ("1,-1,0", NUMBERED, [[1, -1, 0]]),
        ("-1 1/2 1/2", "abc", [[-1, 0.5, 0.5]]),
    ],
)
def test_unclear_numbers_are_refused_with_a_spelling_of_each_reading(text, names, readings):
    with pytest.raises(InputError) as raised:
        resolve(f"x={text}", tuple(names))
    spellings = [line.strip().split("   ")[0] for line in str(raised.value).splitlines()[1:]]
    assert_allclose([parse_expression(spelling, names)[0] for spelling in spellings], readings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 -1 -1", r"the list \[2, -1, -1\]"),
        ("3 -1 -1 -1", "4 weights for the 3 columns"),
        ("[1, -1]", "2 weights for the 3 columns '1', '2', '3'"),
        ("[0,5 0,5]", "square brackets hold"),
        ("'1' * '2'", "not linear"),
        ("1 / '2'", "not linear"),
        ("1 - 4", "names no regressor"),
        ("'1' + 4", "number is added"),
    ],
)
def test_refusals_among_numbered_conditions(text, message):
    with pytest.raises(InputError, match=message):
        resolve(f"x={text}", NUMBERED)


def random_linear(rng, names, values, depth):
    """An expression, and its exact value where the names have these `values`."""
    if not depth:
        index = rng.randrange(len(names))
        return f"'{names[index]}'", values[index]
    (a, x), (b, y) = (random_linear(rng, names, values, rng.randrange(depth)) for _ in "ab")
    p, q = rng.randint(1, 4), rng.randint(1, 4)
    return rng.choice(
        [
            (f"{a} + {b}", x + y),
            (f"{a}-({b})", x - y),
            (f"{p}/{q}*({a})", x * p / q),
            (f"({a}) / ({p} + {q})", x / (p + q)),
            (f"(-{p})*({a}) - -({b})*{q}", -p * x + y * q),
            (f"({p} -0.5) * ({a})/-{q}", (p - Fraction(1, 2)) * x / -q),
        ]
    )


@pytest.mark.parametrize("names", ["abc", NUMBERED, ("-1", "0.5", "1/2"), ("1", "1-back", "a b")])
def test_any_linear_expression_agrees_with_exact_arithmetic(names):
    rng = random.Random(0)
    for _ in range(100):
        values = [Fraction(rng.randint(-999, 999)) for _ in names]
        text, exact = random_linear(rng, names, values, 4)
        expected = pytest.approx(float(exact), abs=1e-8)
        assert parse_expression(text, names)[0] @ np.array(values, float) == expected, text
        with suppress(InputError):  # without quotes it may be refused, but never misread
            weights = parse_expression(text.replace("'", ""), names)[0]
            assert weights @ np.array(values, float) == expected, text


def test_plain_columns_take_contrasts_too():
    null = np.array([[0.0, 0, 1]])
    (contrast,) = contrasts_over(["x=old - young"], ["young", "old", "age"], "design.tsv", null)
    assert contrast.weights.tolist() == [[-1, 1, 0]]
    with pytest.raises(InputError, match=r"for design\.tsv: the data cannot estimate"):
        contrasts_over(["age"], ["young", "old", "age"], "design.tsv", null)


def test_a_list_says_which_column_each_weight_went_to():
    assert resolve("x=[2, 0, -1/2]", ("3", "1", "2")).spelling == "2*'3' - 0.5*'2'"
    assert resolve("x=a - b").spelling is None
