"""The variables that a model's instructions work on, and how a name finds them.

A variable has a value in each of its *rows*. At the run level these are the events of some runs, or
their scans, in which case it is a *series*. Above that level they are a node's inputs. A *level* is
one distinct value of a variable, and an event's *height* is its value.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from .._errors import InputError, listing
from ..design import Basis, Convolved, Timing, sampled_response
from ..io.files import natural_key
from ..io.tables import CONTROL_CODE, MISSING, Table
from ..records import Array, Condition
from ._fields import is_plain_number

_TRUTHS = {"true": 1.0, "false": 0.0}
_LAST_NUMBER = re.compile(r"(?<=[.\[])0*(\d+)(\.0+)?(?=\]?(_derivative|_dispersion)?$)")
_LIKE_A_NUMBER = re.compile(r"\W*+\d[\d\s.,']*+([eE][+-]?\d+|m?s)?\W*")
_WHOLE_NUMBER = re.compile(r"(-?)0*(\d+)([.,]0*)?")


class PendingConvolution(NamedTuple):
    """The basis function with which a variable's events are still to be convolved."""

    basis: Basis
    function: int
    """Its index in the basis set."""
    of: str
    """The name of the variable that was convolved."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A value for each event, for each scan, or for each input of a node above the runs."""

    values: Array
    """[rows]: the numbers, with NaN where a value is missing or is text."""
    runs: Array
    """[rows]: the index of each value's run."""
    text: Array | None = None
    """[rows]: each value as text, if not all are numbers. A missing one is empty."""
    fault: str = ""
    """The message that says why it cannot serve as numbers, if it cannot."""
    onsets: Array | None = None
    """[rows], in seconds, as are the durations. Both are None unless the rows are events."""
    durations: Array | None = None
    removed: Array | None = None
    """A mask of the rows that a filter took out. They stay, as missing, to keep events aligned."""
    response: PendingConvolution | None = None
    """The convolution that is still to be applied to these events, if any.

    It is put off until the design is built, unless an instruction needs the convolved values.
    """
    is_convolved: bool = False
    """Whether it has been convolved with a response, or is still to be."""
    made_of: "Variable | None" = None
    """The events from which ToDense made this series, if it is unchanged since.

    Convolution uses them in its place, since they are timed more finely.
    """

    @property
    def labels(self) -> Array:
        """Each row's value as text, which is empty where it is missing."""
        if self.text is not None:
            return self.text
        return np.array(
            ["" if np.isnan(value) else f"{value:.12g}" for value in self.values], object
        )

    @property
    def levels(self) -> list[str]:
        """The distinct labels in natural order, without the empty one."""
        return sorted(set(self.labels) - {""}, key=natural_key)

    @property
    def is_missing(self) -> Array:
        """A mask of the rows that have no value."""
        return np.asarray(np.isnan(self.values) if self.text is None else self.text == "")

    @property
    def is_categorical(self) -> bool:
        """Whether its values are words, none of which looks like a number.

        A word among numbers is more likely a typing error than a level.
        """
        return bool(self.fault) and not any(map(_LIKE_A_NUMBER.fullmatch, self.levels))

    @property
    def numbers(self) -> Array:
        """The values. It raises `InputError` if they cannot serve as numbers."""
        if self.fault:
            raise InputError(self.fault)
        return self.values

    def with_values(self, values: Array) -> "Variable":
        """Return a variable of the same rows with these numbers. Removed rows stay missing."""
        values = np.asarray(values, float)
        values = values if self.removed is None else np.where(self.removed, np.nan, values)
        return replace(self, values=values, text=None, fault="", made_of=None)

    def with_text(self, cells: Sequence[str], fault: str) -> "Variable":
        """Return a variable of the same rows with these `cells`, as numbers where all can be.

        True and false count as 1 and 0. For other text, `fault` becomes the variable's fault.
        """
        text = np.array([level_of(cell) for cell in cells], object)
        if self.removed is not None:
            text[self.removed] = ""
        if all(is_plain_number(cell) for cell in text if cell):
            return self.with_values(np.array([float(cell or "nan") for cell in text]))
        if all(cell.lower() in _TRUTHS for cell in text if cell):
            truths = np.array([_TRUTHS.get(cell.lower(), np.nan) for cell in text])
            return replace(self, values=truths, text=text, fault="", made_of=None)
        return replace(
            self, values=np.full(len(text), np.nan), text=text, fault=fault, made_of=None
        )

    def retimed(self, attribute: str, times: Array) -> "Variable":
        """Return a copy with `times` as its onsets or its durations, as `attribute` says."""
        if attribute == "onset":
            return replace(self, onsets=times)
        return replace(self, durations=times)

    def keeping_rows(self, kept: Array) -> "Variable":
        """Return a copy in which the rows outside the mask `kept` are marked as removed."""
        return replace(
            self,
            values=np.where(kept, self.values, np.nan),
            text=None if self.text is None else np.where(kept, self.text, ""),
            removed=~kept if self.removed is None else self.removed | ~kept,
            made_of=None,
        )

    def indicator(self, level: str) -> "Variable":
        """Return a variable that is 1 at `level`, 0 at others, and missing where this one is."""
        return self.with_values(np.where(self.is_missing, np.nan, self.labels == level))

    def events_in(self, run: int, name: str) -> Condition | None:
        """Return a run's events of nonzero height, if there are any, as the condition `name`."""
        assert self.onsets is not None
        assert self.durations is not None
        rows = (self.runs == run) & (np.nan_to_num(self.numbers) != 0)
        parts = self.onsets[rows], self.durations[rows], self.values[rows]
        return Condition(name, *parts) if rows.any() else None


def level_of(cell: str) -> str:
    """Return the level that `cell` stands for: "1" for 1, 01 or 1.0, and "" if it is missing."""
    whole = _WHOLE_NUMBER.fullmatch(cell)
    return "" if cell.lower() in MISSING else whole[1] + whole[2] if whole else cell


def canonical_name(name: str) -> str:
    """Return a standard spelling of the `name` of a level's column, for comparing names.

    Releases of pybids and formulaic differ: ``a[T.x]`` becomes ``a[x]``, and ``a.1.0`` and ``a.01``
    become ``a.1``.
    """
    return _LAST_NUMBER.sub(r"\1", name.replace("[T.", "["))


def is_pattern(name: str) -> bool:
    """Tell whether `name` has a wildcard: ``*``, ``?`` or a range such as ``[0-5]``."""
    return bool(re.search(r"[*?]|\[\w-\w\]", name))


def column_of(tables: Sequence[Table], name: str) -> Variable:
    """Join the column `name` of each run's table into a variable. Any table may lack it."""
    cells, values, fault = [], [], ""
    for table in tables:
        if name not in table.header:
            cells += [""] * len(table.rows)
            values.append(np.full(len(table.rows), np.nan))
            continue
        cells += (texts := table.text(name))
        hidden = np.array([CONTROL_CODE.search(cell) is not None for cell in texts], bool)
        table.refuse_rows(hidden, name, "holds a tab, line break or control code. Remove it")
        try:
            values.append(table.numbers(name))
        except InputError as error:
            fault = fault or str(error)
    runs = np.repeat(np.arange(len(tables)), [len(table.rows) for table in tables])
    if not fault:
        return Variable(np.concatenate(values), runs)
    found = Variable(np.zeros(len(runs)), runs).with_text(cells, fault)
    # Numbers that the table's own reader doubts stay refused.
    return found if found.text is not None else replace(found, fault=fault)


class Namespace:
    """The variables of some runs, or of a higher node's inputs, by name.

    `columns` has a function that makes each variable. It is called only when the variable is first
    used, since fMRIPrep writes hundreds of confounds. Lookups take `where`, the location of the
    model's field that names the variable, for messages.

    Attributes
    ----------
    timings, entities
        Those of each run. They are empty above the run level.
    hidden
        The names that no wildcard matches.
    factors
        Each variable that was divided into levels, by their names' prefix, such as ``trial_type.``.
    asked
        By ``(where, name)``, whether a level or wildcard that was looked up is in these data.
    references
        By ``(where, factor)``, the first level, where it became the reference for lack of RefLevel.
    """

    def __init__(
        self,
        columns: Mapping[str, Callable[[], Variable]],
        timings: Sequence[Timing] = (),
        entities: Sequence[Mapping[str, str]] = (),
    ) -> None:
        """Only runs have `timings`, and `entities` by which to group them."""
        self._items: dict[str, Variable | Callable[[], Variable]] = dict(columns)
        self.timings, self.entities = timings, entities
        self.hidden = {"onset", "duration"} if timings else set()
        self.factors: dict[str, Variable] = {}
        self.asked: dict[tuple[str, str], bool] = {}
        self.references: dict[tuple[str, str], str] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._items))

    def __contains__(self, name: str) -> bool:
        return name in self._items

    def __getitem__(self, name: str) -> Variable:
        if not isinstance(item := self._items[name], Variable):
            item = self._items[name] = item()
        return item

    def __setitem__(self, name: str, variable: Variable) -> None:
        self._items[name] = variable
        self.hidden -= {name} - {"onset", "duration"}

    def __delitem__(self, name: str) -> None:
        self._items.pop(name, None)

    def find(self, names: Sequence[str], where: str) -> dict[str, Variable]:
        """Return the variables for `names`, by name. A wildcard gives all that it matches."""
        found: dict[str, Variable] = {}
        for name in names:
            if name in self or not is_pattern(name):
                found[self._stored_name(name) or canonical_name(name)] = self.require(name, where)
            else:
                matches = self._matching(name)
                self.asked[where, name] = bool(matches)
                found |= matches
        return found

    def require(self, name: str, where: str) -> Variable:
        """Return the variable `name`, as `get` does, but raise `InputError` if there is none."""
        if (variable := self.get(name, where)) is None:
            raise InputError(
                f"{where}: there is no variable {name!r}. Correct the name, or add that column. "
                f"The variables are {listing(self)}."
            )
        return variable

    def get(self, name: str, where: str) -> Variable | None:
        """Return the variable `name`, in any spelling, or None.

        A level, such as ``trial_type.go``, gives its indicator even if no Factor has made it.
        """
        if known := self._stored_name(name):
            if any(known.startswith(stem) for stem in self.factors):
                self.asked[where, name] = not self.is_absent(self[known])
            return self[known]
        for stem, factor in self._factors_of(name):
            level = level_of(name.removeprefix(stem).removesuffix("]" * stem.endswith("[")))
            self.asked[where, name] = level in factor.levels
            return factor.indicator(level)
        return None

    def names_of_events(self) -> list[str]:
        """Return the names of the variables whose rows are events. This reads every column."""
        return [name for name in self if self[name].onsets is not None]

    def convolved_names(self) -> list[str]:
        """Return the names of the variables that have events with a pending convolution."""
        made = {
            k: variable for k, variable in self._items.items() if isinstance(variable, Variable)
        }
        return [
            k for k, variable in made.items() if variable.response and not self.is_absent(variable)
        ]

    def is_absent(self, variable: Variable) -> bool:
        """Tell whether `variable` is 0 or missing throughout, like a level these data lack.

        Such a variable is left out of the design, and is not an error.
        """
        is_of_scans = bool(self.timings) and variable.onsets is None
        if is_of_scans and variable.is_missing.all():  # which is a fault, and no gap
            return False
        return not variable.fault and not np.nan_to_num(variable.values).any()

    def with_levels(self, found: Mapping[str, Variable]) -> dict[str, Variable]:
        """Return `found` with each categorical variable replaced by its levels' indicators."""
        spread: dict[str, Variable] = {}
        for name, variable in found.items():
            levels = {
                f"{name}.{level}": variable.indicator(level)
                for level in variable.levels * variable.is_categorical
            }
            spread |= levels or {name: variable}
        return spread

    def on_scans(self, variable: Variable) -> Variable:
        """Return `variable` with one value for each scan, or as it is if it is not of events.

        Events become their response or, if they are not convolved, their mean height in each scan.
        """
        if variable.onsets is None:
            return variable
        blocks = []
        for number, timing in enumerate(self.timings):
            if not (events := variable.events_in(number, "")):
                blocks.append(np.zeros(timing.n_scans))
            elif response := variable.response:
                blocks.append(
                    sampled_response(Convolved(events, response.basis, response.function), timing)
                )
            else:
                starts = events.onsets[:, None] - timing.scan_starts
                ends = starts + np.maximum(events.durations, timing.step)[:, None]
                shares = np.clip(ends, 0, timing.tr) - np.clip(starts, 0, timing.tr)
                blocks.append(events.amplitudes @ shares / timing.tr)
        runs = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        return Variable(np.concatenate(blocks), runs, is_convolved=variable.is_convolved)

    def as_events(self, variable: Variable) -> Variable:
        """Return `variable` as unconvolved events. A series gives an event of one TR per scan."""
        if variable.onsets is not None and not variable.response:
            return variable
        variable = self.on_scans(variable)
        onsets = np.concatenate([timing.scan_starts for timing in self.timings])
        durations = np.array([timing.tr for timing in self.timings])[variable.runs]
        return replace(variable, onsets=onsets, durations=durations)

    def computable(self, variable: Variable) -> Variable:
        """Return `variable` with any pending convolution done, so that its values can be used."""
        return self.on_scans(variable) if variable.response else variable

    def aligned(self, variables: Sequence[Variable], where: str) -> list[Variable]:
        """Return `variables`, all with the same rows, so that they can be combined row by row.

        They stay events if all are unconvolved events. Otherwise any events are sampled on the
        scans.
        """
        variables = list(map(self.computable, variables))
        if any(variable.onsets is None for variable in variables):
            return list(map(self.on_scans, variables))
        if len({len(variable.values) for variable in variables}) > 1:
            raise InputError(f"{where}: its variables have different events. Add ToDense first.")
        return variables

    def _stored_name(self, name: str) -> str | None:
        """Return the name under which the variable `name` is stored, or None if there is none."""
        if name in self:
            return name
        for key in (canonical_name, str.casefold):
            if len(alike := [known for known in self._items if key(known) == key(name)]) == 1:
                # Levels that differ in case are different, but Group is the column group.
                return alike[0] if key is canonical_name or "." not in name else None
        return None

    def _factors_of(self, name: str) -> Iterator[tuple[str, Variable]]:
        """Yield ``(prefix, variable)`` for each variable of which `name` may be a level.

        For ``trial_type.go``, that is ``"trial_type."`` and the variable ``trial_type``.
        """
        yield from (
            (stem, factor) for stem, factor in self.factors.items() if name.startswith(stem)
        )
        for dot in re.finditer(r"\.", name):
            if (column := self._stored_name(name[: dot.start()])) and not self[column].response:
                yield name[: dot.end()], self[column]

    def _matching(self, pattern: str) -> dict[str, Variable]:
        """Return the variables that match `pattern` or, if none does, the levels that match it."""

        def matches(name: str) -> bool:
            brackets = pattern if re.search(r"\[\w-\w\]", pattern) else pattern.replace("[", "[[]")
            return fnmatchcase(name, brackets)

        if names := [name for name in self if name not in self.hidden and matches(name)]:
            return {name: self[name] for name in names}
        for stem, factor in self._factors_of(pattern):
            levels = [level for level in factor.levels if matches(stem + level)]
            if stem not in self.factors:
                return {stem + level: factor.indicator(level) for level in levels}
        return {}
