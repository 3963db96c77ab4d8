"""The instructions that rename, recode and select."""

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


def _factor(own: ModelInstruction) -> Action:
    fields = own.fields
    constraint = fields.choice("Constraint", ("none", "drop_one", "mean_zero"), "none")
    named, separator = level_of(str(fields.take("RefLevel", ""))), fields.take("Sep", ".", str)
    own.take_outputs()

    def act(variables: Namespace) -> None:
        found = own.found(variables)
        for name, variable in zip(own.output_names(list(found)), found.values(), strict=True):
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
                    column = column.having(column.values - is_reference / (len(levels) - 1))
                variables[stem + level] = column
            variables.factors[stem] = variable
            variables.hidden.add(name)

    return act


def _rename(own: ModelInstruction) -> Action:
    own.take_outputs(is_needed=True)

    def act(variables: Namespace) -> None:
        found = own.found(variables)
        names = own.output_names(list(found))
        for name in found:
            del variables[name]
        for name, variable in zip(names, found.values(), strict=True):
            own.store(variables, name, variable)

    return act


def _keeping(is_kept: bool, own: ModelInstruction) -> Action:
    def act(variables: Namespace) -> None:
        found = own.found(variables)
        for name in [name for name in variables if name not in found] if is_kept else found:
            del variables[name]
        for name, variable in found.items() if is_kept else ():
            variables[name] = variable

    return act


def _replace(own: ModelInstruction) -> Action:
    fields = own.fields
    pairs, where = _pairs(fields), fields.where("Replace")
    attribute = fields.choice("Attribute", ("value", "onset", "duration"), "value")

    def recoded(variable: Variable, chosen_by: Variable) -> Variable:
        cells = variable.labels.copy()
        if variable.text is None:  # which keeps every digit
            cells = np.array(list(map(repr, variable.values.tolist())), object)
        for old, new in pairs:
            cells[matching_rows(chosen_by, old, own.is_matlab, where)] = new
        return variable.having_text(list(cells), _NOT_NUMBERS.format(own.where))

    def replaced(variable: Variable, variables: Namespace) -> Variable:
        variable = variables.computable(variable)
        if attribute == "value":
            return recoded(variable, variable)
        times = Variable(_attribute(variable, attribute, fields), variable.runs)
        # bidspm picks the rows by the variable's value, and pybids by the time itself.
        changed = recoded(times, variable if own.is_matlab else times)
        return _with_attribute(variable, attribute, changed.numbers, fields)

    return own.each(replaced)


def _pairs(fields: Fields) -> list[tuple[str, str]]:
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


def _attribute(variable: Variable, name: str, fields: Fields) -> Any:
    times = variable.onsets if name == "onset" else variable.durations
    if times is None:
        raise fields.error("", f"only events have an {name}, and this variable is not of events")
    return times


def _with_attribute(variable: Variable, name: str, times: Any, fields: Fields) -> Variable:
    before, is_known = _attribute(variable, name, fields), ~np.isnan(times)
    if name == "duration" and (times[is_known & truth_of(variable)] < 0).any():
        raise fields.error("", "it gives an event a negative duration. Correct the events")
    return variable.retimed(name, np.where(is_known, times, before)).only(is_known)


def _assign(own: ModelInstruction) -> Action:
    fields = own.fields
    targets, where = fields.names("Target"), fields.where("Target")
    taken, given = (fields.choice(f"{k}Attr", _ATTRIBUTES, "value") for k in ("Input", "Target"))
    own.take_outputs()

    def act(variables: Namespace) -> None:
        sources, found = list(own.found(variables).values()), variables.find(targets, where)
        if len(sources) not in (1, len(found)):
            raise fields.error("Target", "give one for each Input")
        names = own.output_names(list(found))
        for name, source, target in zip(names, sources * len(found), found.values(), strict=False):
            if source.response or target.response or len(source.values) != len(target.values):
                raise fields.error("", "it needs two variables of the same events, before Convolve")
            if taken in ("onset", "duration"):
                source = source.having(_attribute(source, taken, fields))
            if given in ("onset", "duration"):
                if (source.is_missing & truth_of(target)).any():
                    variables.notes.append(
                        f"{own.where}: events without a value for their {given} are left out of "
                        f"{name!r}."
                    )
                result = _with_attribute(target, given, source.numbers, fields)
            else:
                result = replace(target, values=source.values, text=source.text, fault=source.fault)
                result = result if target.removed is None else result.only(~target.removed)
            variables[name] = result

    return act


def _filter(own: ModelInstruction) -> Action:
    query = Query(own.fields.take("Query", kind=str), own.fields.where("Query"), own.is_matlab)
    by = own.fields.names("By", None)

    def filtered(variable: Variable, variables: Namespace) -> Variable:
        variables.find(by, own.fields.where("By"))
        variable, rows = variables.aligned([variable, query.rows(variables)], own.where)
        kept = truth_of(rows)
        if variable.onsets is None and variables.timings:  # a scan cannot be taken out
            return variable.having(np.where(kept, variable.numbers, 0))
        return variable.only(kept)

    return own.each(filtered)


def _split(own: ModelInstruction) -> Action:
    keys, where = own.fields.names("By"), own.fields.where("By")

    def act(variables: Namespace) -> None:
        for name, variable in own.found(variables).items():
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
                part = variable.only(rows)
                if variable.onsets is None:
                    part = variable.having(np.where(rows, variable.numbers, 0))
                variables[f"{name}.{label}"] = part
            variables.factors[f"{name}.{keys[0]}["] = variable.only(np.zeros(len(names), bool))

    return act


def _concatenate(own: ModelInstruction) -> Action:
    def joined(found: list[Variable]) -> Variable:
        rows = zip(*(one.labels for one in found), strict=True)
        cells = ["_".join(cell or "NaN" for cell in row) for row in rows]
        return found[0].having_text(cells, _NOT_NUMBERS.format(own.where))

    return own.joint(joined)


def _label_rows(own: ModelInstruction) -> Action:
    is_cumulative = own.fields.flag("Cumulative", False)
    own.take_outputs()

    def act(variables: Namespace) -> None:
        found = own.found(variables)
        for name, given in zip(own.output_names(list(found)), found, strict=True):
            variable, counts, numbers = variables.computable(found[given]), Counter[Any](), []
            for key in zip(variable.runs, variable.labels, strict=True):
                if not (is_cumulative or (key in counts and key[1])):
                    counts.clear()
                counts[key] += 1
                numbers.append(counts[key])
            own.store(
                variables, name + "_label" * (name == given), variable.having(np.array(numbers))
            )

    return act


def _to_dense(own: ModelInstruction) -> Action:
    rate = own.fields.number("SamplingRate", None)

    def dense(variable: Variable, variables: Namespace) -> Variable:
        if rate:
            variables.notes.append(f"{own.where}: series have one value for each scan here.")
        series = variables.on_scans(variable)
        return series if series is variable else replace(series, made_of=variable)

    return own.each(dense)


MUNGING: dict[str, Callable[[ModelInstruction], Action]] = {
    "Factor": _factor,
    "Copy": lambda own: own.each(lambda variable, _: variable, needs_output=True),
    "Rename": _rename,
    "Select": lambda own: _keeping(True, own),
    "Delete": lambda own: _keeping(False, own),
    "DropNA": lambda own: own.each(lambda variable, _: variable.only(~variable.is_missing)),
    "Replace": _replace,
    "Assign": _assign,
    "Filter": _filter,
    "Split": _split,
    "Concatenate": _concatenate,
    "LabelIdenticalRows": _label_rows,
    "ToDense": _to_dense,
    "Resample": _to_dense,
}
