"""A group's design, and the contrasts that it has unless others are given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._errors import InputError, counted, each, listing
from ...io.bids import label_column, labels_of, matched_labels, read_subject_table
from ...io.files import Source, natural_key
from ...io.group import Remarks, SubjectMap
from ...io.tables import MISSING, Table, checked_name, is_number
from ...records import GroupDesign
from ._labels import labelled_by_words

MEAN = "mean"
_MOST_DEFAULT_COLUMNS = 4


@dataclass(frozen=True, eq=False)
class DescribedDesign:
    """A group's design, with its default contrasts and its covariates' original values."""

    design: GroupDesign
    contrasts: list[Any]
    """The contrasts to test if none is given, as Nipype's tuples."""
    covariates: Mapping[str, Sequence[float] | Sequence[str]] = field(default_factory=dict)
    """By the name of a covariate's column in the design, each subject's uncentred value."""


def column_contrast(column: str, name: str | None = None) -> tuple[Any, ...]:
    """Return the t contrast of `column` alone, as Nipype's ``(name, "T", columns, weights)``.

    It is not an expression, in which a sign within the column's name would be read as an operator.
    """
    return name or column, "T", [column], [1.0]


def mean_design(n_subjects: int) -> DescribedDesign:
    """Return the design of a one-sample test: a column of ones, and its contrast."""
    return DescribedDesign(GroupDesign((MEAN,), np.ones((n_subjects, 1))), [column_contrast(MEAN)])


def given_design(
    path: Source, maps: Sequence[SubjectMap], remarks: Remarks
) -> tuple[DescribedDesign, list[SubjectMap]]:
    """Read the table of ``--design`` at `path`, and return the design and the `maps`.

    The design's rows are put in the order of `maps`. A map whose subject was unknown comes back
    with the one that the table's column of participants gives it, if there is such a column.
    """
    table = read_subject_table(path)
    remarks.notes += table.notes
    if len(table.rows) != len(maps):
        raise InputError(
            f"{path}: it has {counted(len(table.rows), 'row')} for {counted(len(maps), 'map')}. "
            "Give one row for each map, or use --participants to match subjects by label."
        )
    if labelled := label_column(table, loosely=False):
        maps, order = _rows_by_label(table, labels_of(table, labelled), maps, remarks)
    else:
        order = list(range(len(maps)))
        remarks.warnings += _order_warnings(path, maps)
    columns = [name for name in table.header if name != labelled]
    if not columns:
        raise InputError(f"{path}: it has only labels. Add a column, such as a mean of ones.")
    for name in columns:
        if not any(is_number(cell) or cell.lower() in MISSING for cell in table.text(name)):
            raise InputError(
                f"{path}: the column {name!r} is text, and a design holds only numbers. Remove it, "
                "or give the table as --participants, with --between or --covariate."
            )
    matrix = np.column_stack(each(table.complete_numbers, columns))[order]
    names = tuple(checked_name(name, table.source) for name in columns)
    ones = np.ones(len(matrix))
    if not np.allclose(matrix @ np.linalg.lstsq(matrix, ones)[0], ones, atol=1e-6):
        remarks.warnings.append(
            f"{path}: it has no constant, and none is added, so the group's mean effect can pass "
            f"for an effect of {listing(names, 4)}. Add a column of ones."
        )
    has_defaults = np.linalg.matrix_rank(matrix) == len(names) <= _MOST_DEFAULT_COLUMNS
    design = GroupDesign(names, matrix, source=table.source)
    return DescribedDesign(design, list(map(column_contrast, names)) if has_defaults else []), list(
        maps
    )


def _rows_by_label(
    table: Table, labels: list[str], maps: Sequence[SubjectMap], remarks: Remarks
) -> tuple[list[SubjectMap], list[int]]:
    """Match `maps` with the rows of a design's `table`, whose participants are `labels`.

    Return the maps, each with its subject, and the index of each map's row.
    """
    maps, in_order = labelled_by_words(maps, labels), list(range(len(maps)))
    if not any(subject_map.subject for subject_map in maps):
        remarks.warnings.append(
            f"{table.source}: none of its labels is in a map's path, so its rows are taken in the "
            "order of the maps. Check that order."
        )
        return list(map(SubjectMap.of_participant, maps, labels)), in_order
    if nameless := [subject_map for subject_map in maps if not subject_map.subject]:
        raise InputError(
            f"{nameless[0].name}: no one label of {table.source} is in its path. Correct the "
            "labels, or remove that column to have the rows taken in order."
        )
    matched = matched_labels(
        [str(subject_map.subject) for subject_map in maps], labels, table.source
    )
    wanted = [matched[str(subject_map.subject)] for subject_map in maps]
    if len(set(wanted)) == len(maps):
        return maps, list(map(labels.index, wanted))
    for row, (subject_map, label) in enumerate(zip(maps, labels, strict=True)):
        if label != wanted[row]:
            raise InputError(
                f"{table.source}: row {row + 1} is of {label!r}, but map {row + 1} is "
                f"{subject_map.name}. Where a subject has several maps, give the rows in the "
                "order of the maps."
            )
    return maps, in_order


def _order_warnings(path: Source, maps: Sequence[SubjectMap]) -> list[str]:
    """Return a warning if the maps are sorted as text, with 10 before 2, as a shell sorts them."""
    places: list[Any] = [subject_map.place for subject_map in maps]
    if places != sorted(places) or places == sorted(places, key=natural_key):
        return []
    return [
        f"{path}: its rows are taken in the order of the maps, which a shell has sorted as text, "
        f"with 10 before 2: {listing(places, 4)}. Check that order, or add a participant_id column."
    ]
