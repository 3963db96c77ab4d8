"""The variables that a model's instructions work on, and how a name finds them."""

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
    basis: Basis
    function: int
    of: str
    """The name of the variable that was convolved."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A value for each event, for each scan, or for each input of a node above the runs."""

    values: Array
    """NaN where one is missing, or is text."""
    runs: Array
    """The number of each value's run."""
    text: Array | None = None
    """The cells, if not all are numbers; empty where one is missing."""
    fault: str = ""
    """Why it cannot serve as numbers."""
    onsets: Array | None = None
    durations: Array | None = None
    removed: Array | None = None
    """Rows that a filter took out. They stay, as missing, so that all events remain aligned."""
    response: PendingConvolution | None = None
    """Events are convolved only when the design is built, unless an instruction needs them so."""
    is_convolved: bool = False
    made_of: "Variable | None" = None
    """The events of a series that is unchanged since ToDense. They are timed more finely."""

    @property
    def labels(self) -> Array:
        if self.text is not None:
            return self.text
        return np.array(["" if np.isnan(own) else f"{own:.12g}" for own in self.values], object)

    @property
    def levels(self) -> list[str]:
        return sorted(set(self.labels) - {""}, key=natural_key)

    @property
    def is_missing(self) -> Array:
        return np.asarray(np.isnan(self.values) if self.text is None else self.text == "")

    @property
    def is_categorical(self) -> bool:
        """Text alone. Among numbers, a word is more likely a slip than a level."""
        return bool(self.fault) and not any(map(_LIKE_A_NUMBER.fullmatch, self.levels))

    @property
    def numbers(self) -> Array:
        if self.fault:
            raise InputError(self.fault)
        return self.values

    def having(self, values: Array) -> "Variable":
        values = np.asarray(values, float)
        values = values if self.removed is None else np.where(self.removed, np.nan, values)
        return replace(self, values=values, text=None, fault="", made_of=None)

    def having_text(self, cells: Sequence[str], fault: str) -> "Variable":
        text = np.array([level_of(cell) for cell in cells], object)
        if self.removed is not None:
            text[self.removed] = ""
        if all(is_plain_number(cell) for cell in text if cell):
            return self.having(np.array([float(cell or "nan") for cell in text]))
        if all(cell.lower() in _TRUTHS for cell in text if cell):
            truths = np.array([_TRUTHS.get(cell.lower(), np.nan) for cell in text])
            return replace(self, values=truths, text=text, fault="")
        return replace(self, values=np.full(len(text), np.nan), text=text, fault=fault)

    def retimed(self, attribute: str, times: Array) -> "Variable":
        if attribute == "onset":
            return replace(self, onsets=times)
        return replace(self, durations=times)

    def only(self, kept: Array) -> "Variable":
        return replace(
            self,
            values=np.where(kept, self.values, np.nan),
            text=None if self.text is None else np.where(kept, self.text, ""),
            removed=~kept if self.removed is None else self.removed | ~kept,
            made_of=None,
        )

    def indicator(self, level: str) -> "Variable":
        return self.having(np.where(self.is_missing, np.nan, self.labels == level))

    def events_in(self, run: int, name: str) -> Condition | None:
        """Those that have a height."""
        assert self.onsets is not None
        assert self.durations is not None
        rows = (self.runs == run) & (np.nan_to_num(self.numbers) != 0)
        parts = self.onsets[rows], self.durations[rows], self.values[rows]
        return Condition(name, *parts) if rows.any() else None


def level_of(cell: str) -> str:
    """A number is the same level however it is written, as 1, 01 or 1.0."""
    whole = _WHOLE_NUMBER.fullmatch(cell)
    return "" if cell.lower() in MISSING else whole[1] + whole[2] if whole else cell


def same_name(name: str) -> str:
    """One spelling for the names that pybids and formulaic give a level in their releases."""
    return _LAST_NUMBER.sub(r"\1", name.replace("[T.", "["))


def is_pattern(name: str) -> bool:
    return bool(re.search(r"[*?]|\[\w-\w\]", name))


def column_of(tables: Sequence[Table], name: str) -> Variable:
    """Over several runs' tables, any of which may lack it."""
    cells, values, fault = [], [], ""
    for table in tables:
        if name not in table.header:
            cells += [""] * len(table.rows)
            values.append(np.full(len(table.rows), np.nan))
            continue
        cells += (own := table.text(name))
        hidden = np.array([CONTROL_CODE.search(cell) is not None for cell in own], bool)
        table.refuse_rows(hidden, name, "holds a tab, line break or control code. Remove it")
        try:
            values.append(table.numbers(name))
        except InputError as error:
            fault = fault or str(error)
    runs = np.repeat(np.arange(len(tables)), [len(table.rows) for table in tables])
    if not fault:
        return Variable(np.concatenate(values), runs)
    found = Variable(np.zeros(len(runs)), runs).having_text(cells, fault)
    # Numbers that the table's own reader doubts stay refused.
    return found if found.text is not None else replace(found, fault=fault)


class Namespace:
    """Columns are read when they are first named, since fMRIPrep writes hundreds."""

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
        """From wildcards."""
        self.factors: dict[str, Variable] = {}
        """By how the names of their levels start."""
        self.asked: dict[tuple[str, str], bool] = {}
        """By its field, each level or wildcard, and whether these data have it."""
        self.references: dict[tuple[str, str], str] = {}
        """By its field and factor, each reference level that these data chose."""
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
        """A wildcard gives all that it matches, and a level needs no Factor."""
        found: dict[str, Variable] = {}
        for name in names:
            if name in self or not is_pattern(name):
                found[self._spelt(name) or same_name(name)] = self.one(name, where)
            else:
                matches = self._matching(name)
                self.asked[where, name] = bool(matches)
                found |= matches
        return found

    def one(self, name: str, where: str) -> Variable:
        if (variable := self.get(name, where)) is None:
            raise InputError(
                f"{where}: there is no variable {name!r}. Correct the name, or add that column. "
                f"The variables are {listing(self)}."
            )
        return variable

    def get(self, name: str, where: str) -> Variable | None:
        if known := self._spelt(name):
            if any(known.startswith(stem) for stem in self.factors):
                self.asked[where, name] = not self.is_absent(self[known])
            return self[known]
        for stem, factor in self._factors_of(name):
            level = level_of(name.removeprefix(stem).removesuffix("]" * stem.endswith("[")))
            self.asked[where, name] = level in factor.levels
            return factor.indicator(level)
        return None

    def names_of_events(self) -> list[str]:
        return [name for name in self if self[name].onsets is not None]

    def convolved_names(self) -> list[str]:
        made = {k: own for k, own in self._items.items() if isinstance(own, Variable)}
        return [k for k, own in made.items() if own.response and not self.is_absent(own)]

    def is_absent(self, variable: Variable) -> bool:
        is_of_scans = bool(self.timings) and variable.onsets is None
        if is_of_scans and variable.is_missing.all():  # which is a fault, and no gap
            return False
        return not variable.fault and not np.nan_to_num(variable.values).any()

    def with_levels(self, found: Mapping[str, Variable]) -> dict[str, Variable]:
        """A variable of text stands for all its levels."""
        spread: dict[str, Variable] = {}
        for name, own in found.items():
            levels = {
                f"{name}.{level}": own.indicator(level) for level in own.levels * own.is_categorical
            }
            spread |= levels or {name: own}
        return spread

    def on_scans(self, variable: Variable) -> Variable:
        """Events become their response or, unconvolved, their mean height during each scan."""
        if variable.onsets is None:
            return variable
        blocks = []
        for number, timing in enumerate(self.timings):
            if not (events := variable.events_in(number, "")):
                blocks.append(np.zeros(timing.n_scans))
            elif own := variable.response:
                blocks.append(sampled_response(Convolved(events, own.basis, own.function), timing))
            else:
                starts = events.onsets[:, None] - timing.scan_starts
                ends = starts + np.maximum(events.durations, timing.step)[:, None]
                shares = np.clip(ends, 0, timing.tr) - np.clip(starts, 0, timing.tr)
                blocks.append(events.amplitudes @ shares / timing.tr)
        runs = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        return Variable(np.concatenate(blocks), runs, is_convolved=variable.is_convolved)

    def as_events(self, variable: Variable) -> Variable:
        """Each scan becomes an event."""
        if variable.onsets is not None and not variable.response:
            return variable
        variable = self.on_scans(variable)
        onsets = np.concatenate([timing.scan_starts for timing in self.timings])
        durations = np.array([timing.tr for timing in self.timings])[variable.runs]
        return replace(variable, onsets=onsets, durations=durations)

    def computable(self, variable: Variable) -> Variable:
        return self.on_scans(variable) if variable.response else variable

    def aligned(self, variables: Sequence[Variable], where: str) -> list[Variable]:
        """Row by row: as events if all are, and else as scans."""
        variables = list(map(self.computable, variables))
        if any(own.onsets is None for own in variables):
            return list(map(self.on_scans, variables))
        if len({len(own.values) for own in variables}) > 1:
            raise InputError(f"{where}: its variables have different events. Add ToDense first.")
        return variables

    def _spelt(self, name: str) -> str | None:
        if name in self:
            return name
        for key in (same_name, str.casefold):
            if len(alike := [own for own in self._items if key(own) == key(name)]) == 1:
                # Levels that differ in case are different, but Group is the column group.
                return alike[0] if key is same_name or "." not in name else None
        return None

    def _factors_of(self, name: str) -> Iterator[tuple[str, Variable]]:
        yield from ((stem, own) for stem, own in self.factors.items() if name.startswith(stem))
        for dot in re.finditer(r"\.", name):
            if (column := self._spelt(name[: dot.start()])) and not self[column].response:
                yield name[: dot.end()], self[column]

    def _matching(self, pattern: str) -> dict[str, Variable]:
        def matches(name: str) -> bool:
            brackets = pattern if re.search(r"\[\w-\w\]", pattern) else pattern.replace("[", "[[]")
            return fnmatchcase(name, brackets)

        if names := [own for own in self if own not in self.hidden and matches(own)]:
            return {name: self[name] for name in names}
        for stem, factor in self._factors_of(pattern):
            levels = [level for level in factor.levels if matches(stem + level)]
            if stem not in self.factors:
                return {stem + level: factor.indicator(level) for level in levels}
        return {}
