"""What all of a model's instructions share: their fields Input, Output and GroupBy.

An instruction's *inputs* are the variables that its Input names. A variable's *rows* are events,
scans or, above the run level, the lower node's estimates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..records import Array
from ._fields import Fields
from ._query import COMPARISON, Query
from ._variables import Namespace, Variable

Action = Callable[[Namespace], None]
"""An instruction that is ready to run. It changes the variables in place."""


class ModelInstruction:
    """One entry of a node's Transformations, with helpers that turn it into an `Action`.

    Attributes
    ----------
    fields
        The reader of its JSON object.
    is_matlab
        Whether it follows bidspm's dialect, and not that of pybids.
    inputs
        The names in its Input, which is read only with `needs_input`.
    """

    def __init__(self, fields: Fields, is_matlab: bool, needs_input: bool = True) -> None:
        self.fields, self.is_matlab, self.where = fields, is_matlab, fields.where()
        self.inputs = fields.names("Input") if needs_input else []
        self._outputs: list[str] = []
        self._prefix = self._suffix = ""
        self._is_dense = False

    def take_outputs(self, is_needed: bool = False) -> None:
        """Read Output, OutputPrefix, OutputSuffix and Dense, for `output_names` and `find_inputs`.

        With `is_needed`, at least one of the first three must be given.
        """
        fields = self.fields
        self._outputs, self._is_dense = fields.names("Output", None), fields.flag("Dense", False)
        self._prefix, self._suffix = (
            fields.take(f"Output{k}", "", str) for k in ("Prefix", "Suffix")
        )
        if is_needed and not (self._outputs or self._prefix or self._suffix):
            raise fields.error("Output", "it is missing. Add it")

    def find_inputs(self, variables: Namespace) -> dict[str, Variable]:
        """Return the variables that Input names, by name, sampled on scans if Dense is true.

        An input may also be a wildcard, or a comparison such as ``kind==go``.
        """
        found = {}
        for name in self.inputs:
            where = self.fields.where("Input")
            if name not in variables and COMPARISON.search(name) and set(name) & set("=<>"):
                found[name] = Query(name, where, True).rows(variables)
            else:
                found |= variables.find([name], where)
        return {k: variables.on_scans(v) for k, v in found.items()} if self._is_dense else found

    def output_names(self, names: Sequence[str]) -> list[str]:
        """Return the name under which the result for each input in `names` is stored."""
        if self._outputs and len(self._outputs) != len(names):
            count = f"it has {len(self._outputs)} names for {len(names)} variables"
            raise self.fields.error("Output", f"{count}. Give one for each")
        return [self._prefix + name + self._suffix for name in self._outputs or names]

    def for_each_input(
        self, change: Callable[[Variable, Namespace], Variable], needs_output: bool = False
    ) -> Action:
        """Return an action that applies `change` to each input, and stores each result."""
        self.take_outputs(needs_output)

        def act(variables: Namespace) -> None:
            inputs = self.find_inputs(variables)
            for name, variable in zip(
                self.output_names(list(inputs)), inputs.values(), strict=True
            ):
                self.store(variables, name, change(variable, variables))

        return act

    def for_all_inputs(self, combine: Callable[[list[Variable]], Array | Variable]) -> Action:
        """Return an action that stores one new variable, which `combine` makes from all the inputs.

        The inputs are first given the same rows, and `combine` returns a value for each row.
        """
        self.take_outputs(is_needed=True)

        def act(variables: Namespace) -> None:
            if not (inputs := list(self.find_inputs(variables).values())):
                return
            inputs = variables.aligned(inputs, self.where)
            if not all(_have_same_times(inputs[0], variable) for variable in inputs):
                raise self.fields.error("Input", "their events differ in time. Give Dense as true")
            first = replace(
                inputs[0], removed=None, is_convolved=any(v.is_convolved for v in inputs)
            )
            result = combine([first, *inputs[1:]])
            result = result if isinstance(result, Variable) else first.with_values(result)
            if not variables.timings:  # a subject without a value must not fall into a group
                result = result.keeping_rows(
                    ~np.any([variable.is_missing for variable in inputs], axis=0)
                )
            (name,) = self.output_names(["" if self._outputs else self.inputs[0]])
            self.store(variables, name, result)

        return act

    def store(self, variables: Namespace, name: str, variable: Variable) -> None:
        """Store `variable` in `variables` as `name`.

        If `name` is ``onset`` or ``duration``, every variable of events takes those new times.
        """
        if name in ("onset", "duration") and variable.onsets is not None:
            times = variable.numbers
            if name == "duration" and (times < 0).any():
                raise self.fields.error("", "it gives an event a negative duration. Correct it")
            lost = np.isnan(times) & (~variables[name].is_missing if name in variables else True)
            if lost.any():
                variables.notes.append(f"{self.where}: events that lose their {name} are left out.")
            for key in variables.names_of_events():
                variables[key] = (
                    variables[key].retimed(name, np.nan_to_num(times)).keeping_rows(~lost)
                )
        variables[name] = variable

    def take_groups(self) -> Callable[[Variable, Namespace], Iterator[Array]]:
        """Read GroupBy, and return a function that divides a variable's rows by it.

        That takes the variable and the namespace, and yields a mask of rows for each combination of
        the values of GroupBy.
        """
        keys, where = self.fields.names("GroupBy", None), self.fields.where("GroupBy")

        def groups(variable: Variable, variables: Namespace) -> Iterator[Array]:
            columns = [labels_for(variable, key, variables, where) for key in keys]
            labels = np.array(list(map(repr, zip(variable.runs * 0, *columns, strict=True))))
            return (labels == label for label in np.unique(labels))

        return groups


def _have_same_times(one: Variable, other: Variable) -> bool:
    """Tell whether two variables have the same onsets and durations, or both have none."""
    pairs = (one.onsets, other.onsets), (one.durations, other.durations)
    return all(np.array_equal(*pair) for pair in pairs)  # type: ignore[arg-type]


def labels_for(variable: Variable, key: str, variables: Namespace, where: str) -> Array:
    """Return the label that `key`, a variable or an entity, has in each row of `variable`."""
    if key not in variables and (
        key in ("run", "session") or any(key in e for e in variables.entities)
    ):
        known = np.array(
            [entities.get(key, "1") for entities in variables.entities] or ["1"], object
        )
        return np.asarray(known[variable.runs])
    other = variables.aligned([variable, variables.require(key, where)], where)[1]
    if len(other.values) != len(variable.values):
        raise Fields({}, where).error("", f"{key!r} has a value for each scan. Add ToDense first")
    return other.labels
