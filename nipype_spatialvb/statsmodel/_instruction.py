"""What all of a model's instructions share: their inputs, their outputs and their groups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..records import Array
from ._fields import Fields
from ._query import COMPARISON, Query
from ._variables import Namespace, Variable

Action = Callable[[Namespace], None]


class ModelInstruction:
    """Its `each` and `joint` make an action from a function of variables."""

    def __init__(self, fields: Fields, is_matlab: bool, needs_input: bool = True) -> None:
        self.fields, self.is_matlab, self.where = fields, is_matlab, fields.where()
        self.inputs = fields.names("Input") if needs_input else []
        self._outputs: list[str] = []
        self._prefix = self._suffix = ""
        self._is_dense = False

    def take_outputs(self, is_needed: bool = False) -> None:
        fields = self.fields
        self._outputs, self._is_dense = fields.names("Output", None), fields.flag("Dense", False)
        self._prefix, self._suffix = (
            fields.take(f"Output{k}", "", str) for k in ("Prefix", "Suffix")
        )
        if is_needed and not (self._outputs or self._prefix or self._suffix):
            raise fields.error("Output", "it is missing. Add it")

    def found(self, variables: Namespace) -> dict[str, Variable]:
        """An input may also be a comparison, such as ``kind==go``."""
        found = {}
        for name in self.inputs:
            where = self.fields.where("Input")
            if name not in variables and COMPARISON.search(name) and set(name) & set("=<>"):
                found[name] = Query(name, where, True).rows(variables)
            else:
                found |= variables.find([name], where)
        return {k: variables.on_scans(v) for k, v in found.items()} if self._is_dense else found

    def output_names(self, names: Sequence[str]) -> list[str]:
        if self._outputs and len(self._outputs) != len(names):
            count = f"it has {len(self._outputs)} names for {len(names)} variables"
            raise self.fields.error("Output", f"{count}. Give one for each")
        return [self._prefix + name + self._suffix for name in self._outputs or names]

    def each(
        self, change: Callable[[Variable, Namespace], Variable], needs_output: bool = False
    ) -> Action:
        self.take_outputs(needs_output)

        def act(variables: Namespace) -> None:
            found = self.found(variables)
            for name, own in zip(self.output_names(list(found)), found.values(), strict=True):
                self.store(variables, name, change(own, variables))

        return act

    def joint(self, combine: Callable[[list[Variable]], Array | Variable]) -> Action:
        self.take_outputs(is_needed=True)

        def act(variables: Namespace) -> None:
            if not (found := list(self.found(variables).values())):
                return
            found = variables.aligned(found, self.where)
            if not all(_have_same_times(found[0], own) for own in found):
                raise self.fields.error("Input", "their events differ in time. Give Dense as true")
            first = replace(found[0], removed=None, is_convolved=any(v.is_convolved for v in found))
            result = combine([first, *found[1:]])
            result = result if isinstance(result, Variable) else first.having(result)
            if not variables.timings:  # a subject without a value must not fall into a group
                result = result.only(~np.any([own.is_missing for own in found], axis=0))
            (name,) = self.output_names(["" if self._outputs else self.inputs[0]])
            self.store(variables, name, result)

        return act

    def store(self, variables: Namespace, name: str, variable: Variable) -> None:
        """To change the column of onsets or of durations changes those of all events."""
        if name in ("onset", "duration") and variable.onsets is not None:
            times = variable.numbers
            if name == "duration" and (times < 0).any():
                raise self.fields.error("", "it gives an event a negative duration. Correct it")
            lost = np.isnan(times) & (~variables[name].is_missing if name in variables else True)
            if lost.any():
                variables.notes.append(f"{self.where}: events that lose their {name} are left out.")
            for key in variables.names_of_events():
                variables[key] = variables[key].retimed(name, np.nan_to_num(times)).only(~lost)
        variables[name] = variable

    def take_groups(self) -> Callable[[Variable, Namespace], Iterator[Array]]:
        """The rows of each group that is transformed on its own."""
        keys, where = self.fields.names("GroupBy", None), self.fields.where("GroupBy")

        def groups(variable: Variable, variables: Namespace) -> Iterator[Array]:
            columns = [labels_for(variable, key, variables, where) for key in keys]
            labels = np.array(list(map(repr, zip(variable.runs * 0, *columns, strict=True))))
            return (labels == own for own in np.unique(labels))

        return groups


def _have_same_times(one: Variable, other: Variable) -> bool:
    pairs = (one.onsets, other.onsets), (one.durations, other.durations)
    return all(np.array_equal(*pair) for pair in pairs)  # type: ignore[arg-type]


def labels_for(variable: Variable, key: str, variables: Namespace, where: str) -> Array:
    """Those of another variable, or of an entity, in each row of `variable`."""
    if key not in variables and (
        key in ("run", "session") or any(key in e for e in variables.entities)
    ):
        known = np.array([own.get(key, "1") for own in variables.entities] or ["1"], object)
        return np.asarray(known[variable.runs])
    other = variables.aligned([variable, variables.one(key, where)], where)[1]
    if len(other.values) != len(variable.values):
        raise Fields({}, where).error("", f"{key!r} has a value for each scan. Add ToDense first")
    return other.labels
