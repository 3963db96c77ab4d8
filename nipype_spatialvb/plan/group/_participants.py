"""A design from a table of participants, whose rows are matched with the maps by label."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._errors import InputError, counted, each, listing
from ...io.bids import label_column, labels_of, matched_labels, read_headed
from ...io.files import Source, natural_key
from ...io.group import Observation, Remarks, SubjectMap
from ...io.tables import MISSING, Table, checked_name, is_number
from ...records import Array, GroupDesign, GroupDesignOptions
from ._design import MEAN, DescribedDesign, single
from ._labels import labelled_by_words


@dataclass(frozen=True, eq=False)
class Participants:
    table: Table
    labels: list[str]
    between: str | None
    covariates: list[str]

    @classmethod
    def read(cls, path: Source, options: GroupDesignOptions) -> "Participants":
        table = read_headed(path)
        labelled = label_column(table, loosely=True)
        if not labelled:
            raise InputError(
                f"{table.source}: it has no column participant_id, but {listing(table.header)}. "
                "Add one or, for a table in the order of the maps, use --design."
            )
        used = each(table.require, [*filter(None, [options.between]), *options.covariate])
        if twice := [name for name in used if [labelled, *used].count(name) > 1]:
            raise InputError(
                f"{table.source}: the column {twice[0]!r} is used twice. Give it once, and not as "
                "both labels and a --between or --covariate."
            )
        between = used.pop(0) if options.between else None
        return cls(table, labels_of(table, labelled), between, used)

    def label(self, maps: Sequence[SubjectMap]) -> list[SubjectMap]:
        maps = labelled_by_words(maps, self.labels)
        if nameless := [own for own in maps if not own.subject]:
            raise InputError(
                f"{nameless[0].name}: its path has no sub-<label>, and no one label of "
                f"{self.table.source} as a whole word. Rows are never matched by their order. "
                "Rename the maps, or give a --design with a row for each map."
            )
        return maps

    def design_for(
        self, observations: Sequence[Observation], remarks: Remarks
    ) -> tuple[DescribedDesign, list[Observation]]:
        """With the observations that have all their values."""
        table, kept = self._rows_of(observations, remarks)
        groups = _levels(table, self.between) if self.between else []
        columns = _indicators(groups) if groups else [(MEAN, np.ones(len(kept)))]
        contrasts: list[Any] = [single(name) for name, _ in columns]
        contrasts += [
            (f"{a}-minus-{b}", "T", [a, b], [1.0, -1.0])
            for (a, _), (b, _) in combinations(columns, 2)
        ]
        shown: dict[str, Any] = {}
        for covariate in self.covariates:
            own, values = _covariate(table, covariate, remarks)
            columns += own
            shown |= {name: values for name, _ in own}
            rows = [single(name) for name, _ in own]
            contrasts.append(rows[0] if len(rows) == 1 else (covariate, "F", rows))
        names = tuple(name for name, _ in columns)
        matrix = np.column_stack([values for _, values in columns])
        _check_columns(table, names, matrix)
        design = GroupDesign(names, matrix, tuple(groups), table.source)
        return DescribedDesign(design, contrasts, shown), kept

    def _rows_of(
        self, observations: Sequence[Observation], remarks: Remarks
    ) -> tuple[Table, list[Observation]]:
        table, used = self.table, [*filter(None, [self.between]), *self.covariates]
        subjects = [str(own.maps[0].subject) for own in observations]
        matched = matched_labels(subjects, self.labels, table.source)
        cells = {name: table.text(name) for name in used}
        rows, kept, lacking = [], [], {}
        for subject, own in zip(subjects, observations, strict=True):
            first, *others = (i for i, label in enumerate(self.labels) if label == matched[subject])
            if any(column[i] != column[first] for column in cells.values() for i in others):
                raise InputError(
                    f"{table.source}: {own.label} has {len(others) + 1} rows, which differ. Give "
                    "each subject one."
                )
            if empty := [name for name in used if cells[name][first].lower() in MISSING]:
                lacking[own.label] = empty[0]
            else:
                rows.append(table.rows[first])
                kept.append(own)
        remarks.notes += table.notes
        if unused := [own for own in dict.fromkeys(self.labels) if own not in matched.values()]:
            remarks.notes.append(f"{table.source}: there is no map for {listing(unused, 10)}.")
        for column in dict.fromkeys(lacking.values()):
            names = listing(label for label, own in lacking.items() if own == column)
            remarks.warnings.append(f"{table.source}: left out for lack of {column!r}: {names}.")
        if not kept:
            raise InputError(f"{table.source}: no subject has all of {listing(used)}. Fill it in.")
        return replace(table, rows=tuple(rows)), kept


def _levels(table: Table, column: str) -> list[str]:
    cells = [checked_name(cell, table.source) for cell in table.text(column)]
    if all(map(is_number, cells)) and not all(map(str.isdigit, cells)):  # pandas makes 1 into 1.0
        cells = [f"{value:.10g}" for value in table.numbers(column)]
    levels = sorted(set(cells))
    if alike := [pair for pair in combinations(levels, 2) if _are_alike(*pair)]:
        raise InputError(
            f"{table.source}: the column {column!r} has both {listing(alike[0])}. Spell each "
            "level in one way."
        )
    if len(levels) == 1:
        raise _constant(table, column)
    return cells


def _are_alike(one: str, other: str) -> bool:
    plain = {unicodedata.normalize("NFKC", own).casefold().rstrip(".,;") for own in (one, other)}
    return len({own.replace(" ", "").lstrip("0") for own in plain}) == 1


def _indicators(cells: list[str]) -> list[tuple[str, Array]]:
    levels: list[Any] = list(set(cells))
    return [(own, np.equal(cells, own).astype(float)) for own in sorted(levels, key=natural_key)]


def _covariate(table: Table, column: str, remarks: Remarks) -> tuple[list[tuple[str, Array]], Any]:
    """Its centred columns, and its own values. One number makes all of it a column of numbers."""
    name = checked_name(column, table.source)
    if any(map(is_number, table.text(column))):
        values = table.complete_numbers(column)
        if not np.ptp(values):
            raise _constant(table, column)
        remarks.notes.append(f"The covariate {name!r} is centred on its mean, {values.mean():.4g}.")
        return [(name, values - values.mean())], values.tolist()
    cells = _levels(table, column)
    (reference, _), *others = _indicators(cells)
    columns = [(f"{name}_{level}", flags - flags.mean()) for level, flags in others]
    remarks.notes.append(
        f"The covariate {name!r} is text. It has {counted(len(columns), 'centred column')}, "
        f"{listing((own for own, _ in columns), 8)}, for the difference from {reference!r}."
    )
    return columns, cells


def _constant(table: Table, column: str) -> InputError:
    return InputError(
        f"{table.source}: {column!r} is {table.text(column)[0]!r} for every subject that has a "
        "map. Leave that column out."
    )


def _check_columns(table: Table, names: tuple[str, ...], matrix: Array) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"{table.source}: two columns of the design would be called {twice[0]!r}. Rename that "
            "level or column."
        )
    unit = matrix / np.linalg.norm(matrix, axis=0)
    for count in range(2, min(len(names), len(matrix) - 1) + 1):
        if np.linalg.matrix_rank(unit[:, :count], tol=1e-7) < count:
            raise InputError(
                f"{table.source}: {names[count - 1]!r} follows from {listing(names[: count - 1])}, "
                "so their effects cannot be told apart. Leave out that --covariate."
            )
