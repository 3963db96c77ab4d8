"""A model's instructions that rename, recode and select variables, such as Factor and Filter.

To *build* an instruction is to read its fields and return its `Action`, a function that changes the
variables in place. Its *inputs* are the variables that its field Input names. A variable's *rows*
are events, scans or, above the run level, the lower node's estimates.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ._fields import Fields
from ._instruction import Action, ModelInstruction, labels_for
from ._query import Query, matching_rows, truth_of
from ._variables import Namespace, Variable, level_of

_ATTRIBUTES = ("amplitude", "value", "onset", "duration")
_NOT_NUMBERS = "{}: its result holds text, where numbers are needed. Add a Factor."


def _factor(instruction: ModelInstruction) -> Action:
    """Build Factor, which makes an indicator for each level of an input but any reference level."""
    fields = instruction.fields
    constraint = fields.choice("Constraint", ("none", "drop_one", "mean_zero"), "none")
    named, separator = level_of(str(fields.take("RefLevel", ""))), fields.take("Sep", ".", str)
    instruction.take_outputs()

    def act(variables: Namespace) -> None:
        inputs = instruction.find_inputs(variables)
        for name, variable in zip(
            instruction.output_names(list(inputs)), inputs.values(), strict=True
        ):
            levels, stem = variable.levels, name + separator
            reference = named or ("" if constraint == "none" or len(levels) < 2 else levels[0])
            if reference and not named:
                variables.references[fields.where("RefLevel"), name] = reference
            if named:
                variables.asked[fields.where("RefLevel"), named] = named in levels
            for level in (level for level in levels if level != reference):
                column = variable.indicator(level)
                if constraint == "mean_zero" and len(levels) > 1:
                    is_reference = variable.labels == reference
                    column = column.with_values(column.values - is_reference / (len(levels) - 1))
                variables[stem + level] = column
            variables.factors[stem] = variable
            variables.hidden.add(name)

    return act


def _rename(instruction: ModelInstruction) -> Action:
    """Build Rename, which moves each input to its name in Output."""
    instruction.take_outputs(is_needed=True)

    def act(variables: Namespace) -> None:
        inputs = instruction.find_inputs(variables)
        names = instruction.output_names(list(inputs))
        for name in inputs:
            del variables[name]
        for name, variable in zip(names, inputs.values(), strict=True):
            instruction.store(variables, name, variable)

    return act


def _select_or_delete(is_kept: bool, instruction: ModelInstruction) -> Action:
    """Build Select if `is_kept`, which drops all variables but its inputs, and otherwise Delete."""

    def act(variables: Namespace) -> None:
        inputs = instruction.find_inputs(variables)
        for name in [name for name in variables if name not in inputs] if is_kept else inputs:
            del variables[name]
        for name, variable in inputs.items() if is_kept else ():
            variables[name] = variable

    return act


def _replace(instruction: ModelInstruction) -> Action:
    """Build Replace, which maps each input's old values, onsets or durations to new ones."""
    fields = instruction.fields
    pairs, where = _replacement_pairs(fields), fields.where("Replace")
    attribute = fields.choice("Attribute", ("value", "onset", "duration"), "value")

    def recoded(variable: Variable, chosen_by: Variable) -> Variable:
        cells = variable.labels.copy()
        if variable.text is None:  # which keeps every digit
            cells = np.array(list(map(repr, variable.values.tolist())), object)
        for old, new in pairs:
            cells[matching_rows(chosen_by, old, instruction.is_matlab, where)] = new
        return variable.with_text(list(cells), _NOT_NUMBERS.format(instruction.where))

    def replaced(variable: Variable, variables: Namespace) -> Variable:
        variable = variables.computable(variable)
        if attribute == "value":
            return recoded(variable, variable)
        times = Variable(_event_times(variable, attribute, fields), variable.runs)
        # bidspm picks the rows by the variable's value, and pybids by the time itself.
        changed = recoded(times, variable if instruction.is_matlab else times)
        return _with_event_times(variable, attribute, changed.numbers, fields)

    return instruction.for_each_input(replaced)


def _replacement_pairs(fields: Fields) -> list[tuple[str, str]]:
    """Read the field Replace, a mapping or a list of keys and values, as pairs of old and new."""
    given, pairs = fields.take("Replace"), []
    if isinstance(given, dict) and set(given) != {"key", "value"}:
        pairs = list(given.items())
    else:
        for item in given if isinstance(given, list) else [given]:
            pair = Fields(item, fields.where("Replace"))
            pairs.append((pair.take("key"), pair.take("value", None)))
            pair.finish()
    if any(isinstance(part, list | dict) for pair in pairs for part in pair):
        raise fields.error("Replace", "give text or a number for each old and new value")
    return [(str(old), "" if new is None else str(new)) for old, new in pairs]


def _event_times(variable: Variable, name: str, fields: Fields) -> Any:
    """Return a variable's onsets or durations, as `name` says. Refuse one that is not of events."""
    times = variable.onsets if name == "onset" else variable.durations
    if times is None:
        raise fields.error("", f"only events have an {name}, and this variable is not of events")
    return times


def _with_event_times(variable: Variable, name: str, times: Any, fields: Fields) -> Variable:
    """Return `variable` with `times` as its onsets or durations. Events at NaN are removed."""
    before, is_known = _event_times(variable, name, fields), ~np.isnan(times)
    if name == "duration" and (times[is_known & truth_of(variable)] < 0).any():
        raise fields.error("", "it gives an event a negative duration. Correct the events")
    return variable.retimed(name, np.where(is_known, times, before)).keeping_rows(is_known)


def _assign(instruction: ModelInstruction) -> Action:
    """Build Assign, which copies an input's values, onsets or durations to those of a Target."""
    fields = instruction.fields
    targets, where = fields.names("Target"), fields.where("Target")
    source_attribute, target_attribute = (
        fields.choice(f"{k}Attr", _ATTRIBUTES, "value") for k in ("Input", "Target")
    )
    instruction.take_outputs()

    def act(variables: Namespace) -> None:
        sources, by_name = (
            list(instruction.find_inputs(variables).values()),
            variables.find(targets, where),
        )
        if len(sources) not in (1, len(by_name)):
            raise fields.error("Target", "give one for each Input")
        names = instruction.output_names(list(by_name))
        for name, source, target in zip(
            names, sources * len(by_name), by_name.values(), strict=False
        ):
            if source.response or target.response or len(source.values) != len(target.values):
                raise fields.error("", "it needs two variables of the same events, before Convolve")
            if source_attribute in ("onset", "duration"):
                source = source.with_values(_event_times(source, source_attribute, fields))
            if target_attribute in ("onset", "duration"):
                if (source.is_missing & truth_of(target)).any():
                    variables.notes.append(
                        f"{instruction.where}: events without a value for their "
                        f"{target_attribute} are left out of {name!r}."
                    )
                result = _with_event_times(target, target_attribute, source.numbers, fields)
            else:
                result = replace(
                    target, values=source.values, text=source.text, fault=source.fault, made_of=None
                )
                result = result if target.removed is None else result.keeping_rows(~target.removed)
            variables[name] = result

    return act


def _filter(instruction: ModelInstruction) -> Action:
    """Build Filter, which keeps the rows that match a Query. Scans that do not are set to 0."""
    query = Query(
        instruction.fields.take("Query", kind=str),
        instruction.fields.where("Query"),
        instruction.is_matlab,
    )
    by = instruction.fields.names("By", None)

    def filtered(variable: Variable, variables: Namespace) -> Variable:
        variables.find(by, instruction.fields.where("By"))
        variable, rows = variables.aligned([variable, query.rows(variables)], instruction.where)
        kept = truth_of(rows)
        if variable.onsets is None and variables.timings:  # a scan cannot be taken out
            return variable.with_values(np.where(kept, variable.numbers, 0))
        return variable.keeping_rows(kept)

    return instruction.for_each_input(filtered)


def _split(instruction: ModelInstruction) -> Action:
    """Build Split, which makes a copy of each input for each combination of the levels of By.

    A copy keeps its values only in the rows that have those levels.
    """
    keys, where = instruction.fields.names("By"), instruction.fields.where("By")

    def act(variables: Namespace) -> None:
        for name, variable in instruction.find_inputs(variables).items():
            variable = variables.computable(variable)
            cells = list(
                zip(*(labels_for(variable, k, variables, where) for k in keys), strict=True)
            )
            names = [
                ".".join(f"{key}[{level}]" for key, level in zip(keys, cell, strict=True))
                for cell in cells
            ]
            names = [label * all(cell) for label, cell in zip(names, cells, strict=True)]
            for label in sorted(set(names) - {""}):
                rows = np.array(names) == label
                part = variable.keeping_rows(rows)
                if variable.onsets is None:
                    part = variable.with_values(np.where(rows, variable.numbers, 0))
                variables[f"{name}.{label}"] = part
            variables.factors[f"{name}.{keys[0]}["] = variable.keeping_rows(
                np.zeros(len(names), bool)
            )

    return act


def _concatenate(instruction: ModelInstruction) -> Action:
    """Build Concatenate, which joins the inputs' labels in each row with underscores."""

    def joined(inputs: list[Variable]) -> Variable:
        rows = zip(*(variable.labels for variable in inputs), strict=True)
        cells = ["_".join(cell or "NaN" for cell in row) for row in rows]
        return inputs[0].with_text(cells, _NOT_NUMBERS.format(instruction.where))

    return instruction.for_all_inputs(joined)


def _label_rows(instruction: ModelInstruction) -> Action:
    """Build LabelIdenticalRows, which numbers a label's consecutive repeats within each run.

    With Cumulative, the count goes on after other labels have come between.
    """
    is_cumulative = instruction.fields.flag("Cumulative", False)
    instruction.take_outputs()

    def act(variables: Namespace) -> None:
        inputs = instruction.find_inputs(variables)
        for name, input_name in zip(instruction.output_names(list(inputs)), inputs, strict=True):
            variable, counts, numbers = variables.computable(inputs[input_name]), Counter[Any](), []
            for key in zip(variable.runs, variable.labels, strict=True):
                if not (is_cumulative or (key in counts and key[1])):
                    counts.clear()
                counts[key] += 1
                numbers.append(counts[key])
            instruction.store(
                variables,
                name + "_label" * (name == input_name),
                variable.with_values(np.array(numbers)),
            )

    return act


def _to_dense(instruction: ModelInstruction) -> Action:
    """Build ToDense or Resample, which turns events into a series with one value for each scan."""
    rate = instruction.fields.number("SamplingRate", None)

    def dense(variable: Variable, variables: Namespace) -> Variable:
        if rate:
            variables.notes.append(
                f"{instruction.where}: series have one value for each scan here."
            )
        series = variables.on_scans(variable)
        return series if series is variable else replace(series, made_of=variable)

    return instruction.for_each_input(dense)


RECODING: dict[str, Callable[[ModelInstruction], Action]] = {
    "Factor": _factor,
    "Copy": lambda instruction: instruction.for_each_input(
        lambda variable, _: variable, needs_output=True
    ),
    "Rename": _rename,
    "Select": lambda instruction: _select_or_delete(True, instruction),
    "Delete": lambda instruction: _select_or_delete(False, instruction),
    "DropNA": lambda instruction: instruction.for_each_input(
        lambda variable, _: variable.keeping_rows(~variable.is_missing)
    ),
    "Replace": _replace,
    "Assign": _assign,
    "Filter": _filter,
    "Split": _split,
    "Concatenate": _concatenate,
    "LabelIdenticalRows": _label_rows,
    "ToDense": _to_dense,
    "Resample": _to_dense,
}
"""By an instruction's Name, the function that reads its fields and returns its action."""
