"""The instructions that calculate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..records import Array
from ._instruction import Action, ModelInstruction
from ._query import Query, truth_of
from ._responses import convolve_basis, convolved
from ._variables import Namespace, Variable

_ARITHMETIC = {"Add": np.add, "Subtract": np.subtract, "Multiply": np.multiply}
_ARITHMETIC |= {"Divide": np.divide, "Power": np.power}


def _on_numbers(own: ModelInstruction, change: Callable[[Array, Namespace], Array]) -> Action:
    groups = own.take_groups()

    def changed(variable: Variable, variables: Namespace) -> Variable:
        variable = variables.computable(variable)
        values = variable.numbers.copy()
        for rows in groups(variable, variables):
            rows = rows if variable.removed is None else rows & ~variable.removed
            if rows.any():
                first, places = _distinct(values[rows], rows, variables)
                values[rows] = change(values[rows][first], variables)[places]
        return variable.having(values)

    return own.each(changed)


def _distinct(values: Array, rows: Array, variables: Namespace) -> tuple[Array, Array]:
    """The values that count, and each row's place among them: a subject's age counts once."""
    if not variables.timings and "subject" in variables:
        subjects = variables["subject"].labels[rows]
        _, first, places = np.unique(subjects, return_index=True, return_inverse=True)
        if np.array_equal(values[first][places], values, equal_nan=True):
            return first, places
    return np.arange(len(values)), np.arange(len(values))


def _centred(values: Array) -> Array:
    known = values[~np.isnan(values)]
    # Of a constant, the mean would leave rounding error, which could pass for a regressor.
    return values - known.mean() if len(set(known)) > 1 else values * 0


def _scale(own: ModelInstruction) -> Action:
    demean, rescale = own.fields.flag("Demean", True), own.fields.flag("Rescale", True)
    when = own.fields.choice("ReplaceNa", ("before", "after", "off", "none"), "off")

    def scaled(values: Array, variables: Namespace) -> Array:
        values = np.nan_to_num(values) if when == "before" else values
        is_constant = len(set(values[~np.isnan(values)])) < 2
        values = _centred(values) if demean else values
        if rescale and is_constant and np.nan_to_num(values).any() and when != "after":
            raise own.fields.error("Rescale", "the variable is constant, and has no spread")
        if rescale:
            values = values * 0 if is_constant else values / np.nanstd(values, ddof=1)
        return np.nan_to_num(values) if when == "after" else values

    return _on_numbers(own, scaled)


def _threshold(own: ModelInstruction) -> Action:
    limit, binarize = own.fields.number("Threshold", 0.0), own.fields.flag("Binarize", False)
    above, signed = own.fields.flag("Above", True), own.fields.flag("Signed", True)

    def cut(values: Array, variables: Namespace) -> Array:
        sizes, edge = (values, limit) if signed else (np.abs(values), abs(limit))
        # pybids keeps a value on the threshold, and its size; bidspm drops it, and keeps signs.
        kept = (sizes > edge if above else sizes < edge) | ((sizes == edge) & (not own.is_matlab))
        result = np.where(kept, 1 if binarize else values if own.is_matlab else sizes, 0.0)
        return result if variables.timings else np.where(np.isnan(values), np.nan, result)

    return _on_numbers(own, cut)


def _not(own: ModelInstruction) -> Action:
    def negated(variable: Variable, variables: Namespace) -> Variable:
        variable = variables.computable(variable)
        result = variable.having(~truth_of(variable))
        is_of_scans = variables.timings and variable.onsets is None
        if is_of_scans or (own.is_matlab and variables.timings):
            return result
        return result.having(np.where(variable.is_missing, np.nan, result.values))

    return own.each(negated)


def _sum(own: ModelInstruction) -> Action:
    given = [own.fields.as_number("Weights", one) for one in own.fields.take("Weights", [], list)]

    def total(found: list[Variable]) -> Array:
        if given and len(given) != len(found):
            raise own.fields.error("Weights", f"give one for each of the {len(found)} variables")
        values = np.array([one.numbers for one in found])
        summed = np.array(given or [1.0] * len(found)) @ np.nan_to_num(values)
        return np.where(np.isnan(values).all(axis=0), np.nan, summed)

    return own.joint(total)


def _lag(own: ModelInstruction) -> Action:
    fields = own.fields
    shift, order = fields.number("Shift", 1.0), fields.number("Order", 3)
    mode = fields.choice("Mode", ("nearest", "reflect", "constant", "mirror", "wrap"), "nearest")
    constant, is_difference = fields.number("Constant", 0.0), fields.flag("Difference", False)
    if order not in range(6):
        raise fields.error("Order", "give a whole number from 0 to 5")

    def lagged(variable: Variable, variables: Namespace) -> Variable:
        from scipy import ndimage

        variable = variables.computable(variable)
        values = variable.numbers.copy()
        for run in np.unique(variable.runs):
            rows = (variable.runs == run) & (
                True if variable.removed is None else ~variable.removed
            )
            if shift % 1 and np.isnan(values[rows]).any():
                raise fields.error("Shift", "missing values allow only a whole shift. Use DropNA")
            moved = ndimage.shift(
                values[rows], shift, None, int(order) * bool(shift % 1), mode, constant
            )
            values[rows] = (values[rows] - moved) * (-1) ** (shift < 0) if is_difference else moved
        return variable.having(values)

    return own.each(lagged)


def _orthogonalize(own: ModelInstruction) -> Action:
    names, where = own.fields.names("Other"), own.fields.where("Other")

    def rest(variable: Variable, variables: Namespace) -> Variable:
        variable, *others = variables.aligned(
            [variable, *variables.find(names, where).values()], where
        )
        values, rows = variable.numbers.copy(), ~variable.is_missing
        matrix = np.nan_to_num([np.ones(len(values)), *(one.numbers for one in others)]).T[rows]
        values[rows] -= matrix[:, 1:] @ np.linalg.lstsq(matrix, values[rows])[0][1:]
        return variable.having(values)

    return own.each(rest)


def _convolve(own: ModelInstruction) -> Action:
    basis = convolve_basis(own.fields)
    own.take_outputs()

    def act(variables: Namespace) -> None:
        found = variables.with_levels(own.found(variables))
        for name, variable in zip(own.output_names(list(found)), found.values(), strict=True):
            for key, result in convolved(variables, name, variable, basis, own.where).items():
                variables[key] = result

    return act


def _arithmetic(name: str, own: ModelInstruction) -> Action:
    value, text = own.fields.number("Value"), own.fields.take("Query", "", str)
    query = Query(text, own.fields.where("Query"), own.is_matlab)

    def changed(variable: Variable, variables: Namespace) -> Variable:
        chosen = [query.rows(variables)] if text else []
        variable, *chosen = variables.aligned([variable, *chosen], own.where)
        with np.errstate(all="ignore"):
            result = _ARITHMETIC[name](variable.numbers, value)
        if not np.isfinite(result[~variable.is_missing]).all():
            raise own.fields.error("Value", "the result is not a finite number. Correct it")
        return variable.having(
            np.where(truth_of(chosen[0]), result, variable.values) if text else result
        )

    return own.each(changed)


def _constant(own: ModelInstruction) -> Action:
    value = own.fields.number("Value", 1.0)
    own.take_outputs(is_needed=True)

    def act(variables: Namespace) -> None:
        rows = variables.one("onset" if variables.timings else "contrast", own.where)
        constant = replace(rows, removed=None).having(np.full(len(rows.values), value))
        own.store(variables, own.output_names([""])[0], constant)

    return act


COMPUTING: dict[str, Callable[[ModelInstruction], Action]] = {
    "And": lambda own: own.joint(lambda found: np.all(list(map(truth_of, found)), axis=0)),
    "Or": lambda own: own.joint(lambda found: np.any(list(map(truth_of, found)), axis=0)),
    "Not": _not,
    "Product": lambda own: own.joint(lambda found: np.prod([v.numbers for v in found], axis=0)),
    "Sum": _sum,
    "Demean": lambda own: _on_numbers(own, lambda values, _: _centred(values)),
    "Scale": _scale,
    "Threshold": _threshold,
    "Lag": _lag,
    "Orthogonalize": _orthogonalize,
    "Convolve": _convolve,
    "Constant": _constant,
    **{name: partial(_arithmetic, name) for name in _ARITHMETIC},
}
