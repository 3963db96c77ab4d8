"""A node above the runs: which inputs reach it, how they are grouped, and each group's design."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._errors import listing
from ..records import Array
from ._formula import INTERCEPT
from ._metadata import Entities, Metadata
from ._model import ENTITIES, StatsModel
from ._node import DATASET, ModelContrast, ModelNode
from ._review import Review
from ._variables import Namespace, Variable, is_pattern, level_of, same_name

_NAMES_OF_INTERCEPT = ("intercept", "Intercept")


class Estimate(NamedTuple):
    """One contrast of one fit, as the input of a later node."""

    entities: Entities
    fit: Any

    @property
    def contrast(self) -> str:
        return self.entities["contrast"]


@dataclass(frozen=True, eq=False)
class HigherDesign:
    inputs: list[Estimate]
    columns: list[str]
    matrix: Array
    contrasts: list[ModelContrast]
    """With their full names. A column that this group lacks stays in its rows."""

    def weights(self, contrast: ModelContrast) -> Array | None:
        """[rows, columns], or None if these inputs cannot estimate it."""
        if any(row[k] for row in contrast.rows for k in row if k not in self.columns):
            return None
        rows = np.array([[row.get(name, 0.0) for name in self.columns] for row in contrast.rows])
        seen = rows @ np.linalg.pinv(self.matrix) @ self.matrix
        return rows if np.allclose(seen, rows, atol=1e-7 * np.abs(rows).max()) else None


def inputs_of(
    model: StatsModel,
    node: ModelNode,
    outputs: Callable[[ModelNode], list[Estimate]],
    metadata: Metadata,
    review: Review,
) -> list[Estimate]:
    inputs: dict[tuple[Any, str], Estimate] = {}
    for edge in model.into(node):
        passed = outputs(model.nodes[edge.source])
        for key, values in edge.filter.items():
            where = f"{edge.where}.Filter.{key}"
            labels = metadata.labels(key, [own.entities for own in passed], where)
            review.choices |= dict.fromkeys(filter(None, labels))
            labels = [_label(key, own) for own in labels]
            wanted = set()
            for value in values:
                label = _label(key, value)
                if key == "contrast" and label not in labels:  # bidspm drops this from a name
                    label = _label(key, f"trial_type.{value}")
                review.saw(where, value, label in labels)
                wanted.add(label)
            passed = [own for own, label in zip(passed, labels, strict=True) if label in wanted]
        inputs |= {(own.fit, own.contrast): own for own in passed}
    return list(inputs.values())


def grouped(
    node: ModelNode, items: Sequence[Entities], metadata: Metadata, review: Review
) -> dict[tuple[tuple[str, str], ...], list[int]]:
    """Return the numbers of the `items`, by their values of GroupBy and their hemisphere.

    An entity that no item has is left out of the keys.
    """
    where, groups = node.where("GroupBy"), {}  # type: ignore[var-annotated]
    labels = {key: metadata.labels(key, items, where) for key in (*node.group_by, "hemi")}
    for key in [key for key, own in labels.items() if key in ENTITIES and not any(own)]:
        del labels[key]
        if items and key != "hemi" and (node.level == DATASET or key not in ("run", "session")):
            review.notes.append(f"{where}: no input is of one {key}, so that divides nothing.")
    for number, item in enumerate(items):
        pairs = tuple((key, own[number]) for key, own in labels.items())
        lacking = [
            k for k, own in pairs if not own and (k not in ENTITIES or node.level == DATASET)
        ]
        if lacking:
            review.warnings.append(
                f"{where}: sub-{item['subject']} has no {lacking[0]}, and is left out."
            )
        else:
            groups.setdefault(tuple(pair for pair in pairs if pair[1]), []).append(number)
    return groups


def design_of(
    node: ModelNode, inputs: list[Estimate], metadata: Metadata, review: Review
) -> HigherDesign | None:
    """Inputs that lack a value are left out, and the rest are transformed anew."""
    while inputs:
        columns = _columns(node, inputs, metadata, review)
        matrix = np.column_stack([np.empty((len(inputs), 0)), *columns.values()])
        if (kept := ~np.isnan(matrix).any(axis=1) & np.nan_to_num(matrix).any(axis=1)).all():
            present = [name for name, values in columns.items() if values.any()]
            contrasts = _contrasts(node, inputs, present, review)
            return HigherDesign(inputs, present, matrix[:, matrix.any(axis=0)], contrasts)
        for own, row in zip(inputs, matrix, strict=True):
            who = f"{node.where('Model.X')}: sub-{own.entities['subject']}"
            if gaps := [name for name, value in zip(columns, row, strict=True) if np.isnan(value)]:
                review.warnings.append(f"{who} is left out where it has no value for {gaps[0]!r}.")
            elif not row.any() and not set(columns) <= {one.contrast for one in inputs}:
                review.warnings.append(f"{who} is left out where it is 0 in every column.")
        inputs = [own for own, is_kept in zip(inputs, kept, strict=True) if is_kept]
    return None


def column_named(name: str, columns: Iterable[str]) -> str | None:
    """Under any of its spellings."""
    if name in (columns := list(columns)):
        return name
    alike = [own for own in columns if same_name(own) == same_name(name)]
    if not alike:  # a column's case is free, as in bidspm's Group.a, but not a level's
        level = "".join(name.partition(".")[1:])
        alike = [own for own in columns if own.lower() == name.lower() and own.endswith(level)]
    return (
        alike[0]
        if alike
        else INTERCEPT
        if name in _NAMES_OF_INTERCEPT and INTERCEPT in columns
        else None
    )


def with_columns(contrast: ModelContrast, columns: Sequence[str], review: Review) -> ModelContrast:
    """With the names that the design has for its columns."""
    names = {name: column_named(name, columns) for name in contrast.columns}
    for name, own in names.items():
        review.saw(
            f"{contrast.where}{'' if 'Dummy' in contrast.where else '.ConditionList'}",
            name,
            bool(own),
        )
    review.choices |= dict.fromkeys(columns)
    rows = [
        {names[name] or same_name(name): weight for name, weight in row.items()}
        for row in contrast.rows
    ]
    return replace(contrast, rows=rows)


def all_contrasts(node: ModelNode, columns: Sequence[str], review: Review) -> list[ModelContrast]:
    """The dummies among these `columns`, and then the others, which replace any of their names."""
    dummies = []
    if own := node.dummies:
        names = [] if own.names else list(columns)
        for name in own.names:
            if is_pattern(name) and name not in columns:
                names += (matches := [column for column in columns if fnmatchcase(column, name)])
                review.saw(own.where, name, bool(matches))
            else:
                names.append(name)
        dummies = list(map(own.contrast, names))
    return list({own.name: own for own in (*dummies, *node.contrasts)}.values())


def _label(key: str, value: str) -> str:
    return same_name(value) if key == "contrast" else level_of(value)


def _columns(
    node: ModelNode, inputs: list[Estimate], metadata: Metadata, review: Review
) -> dict[str, Array]:
    ones, where = np.ones(len(inputs)), node.where("Model.X")
    if node.x == [INTERCEPT] and not (node.instructions or node.formula):
        return {INTERCEPT: ones}  # so that a table that plays no part is not read
    blank, names = Variable(ones, np.zeros(len(inputs), int)), [own.contrast for own in inputs]
    dummies: Mapping[str, Callable[[], Variable]] = {
        name: partial(blank.having, np.equal(names, name)) for name in names
    }
    variables = Namespace({**metadata.columns([own.entities for own in inputs]), **dummies})
    for action in node.instructions:
        action(variables)
    columns = {}
    for name in node.x:
        if name == INTERCEPT or (name in _NAMES_OF_INTERCEPT and name not in variables):
            columns[INTERCEPT] = blank
        elif is_pattern(name) or variables.get(name, where):
            columns |= variables.find([name], where)
            review.saw(where, name, variables.asked.get((where, name), True))
        else:  # perhaps a contrast that only other groups have
            review.saw(where, name, False)
    review.choices |= dict.fromkeys(variables)
    review.take(variables)
    if node.formula:
        return node.formula.columns(variables, len(inputs))
    return {name: own.numbers for name, own in variables.with_levels(columns).items()}


def _of_levels(contrast: ModelContrast, node: ModelNode, columns: list[str]) -> ModelContrast:
    """bidspm lists a factor in X, and weighs the means of its levels, with or without its name."""
    for factor in (name for name in node.x if not (node.formula or column_named(name, columns))):
        levels = [own for own in columns if own.lower().startswith(f"{factor.lower()}.")]
        names = {
            name: column_named(name, columns) or column_named(f"{factor}.{name}", levels)
            for name in contrast.columns
        }
        if len(set(names.values()) & set(levels)) == len(names):
            rows = [{str(names[k]): weight for k, weight in row.items()} for row in contrast.rows]
            if INTERCEPT in columns:  # which is a part of each level's mean
                totals = [round(sum(row.values()), 12) for row in rows]
                if any(totals):
                    rows = [row | {INTERCEPT: own} for row, own in zip(rows, totals, strict=True)]
            return replace(contrast, rows=rows)
    return contrast


def _contrasts(
    node: ModelNode, inputs: list[Estimate], columns: list[str], review: Review
) -> list[ModelContrast]:
    """As in pybids, a group of one incoming contrast puts that name before those of its own."""
    incoming = {own.contrast for own in inputs}
    only = next(iter(incoming)) if len(incoming) == 1 else ""
    if not only and columns == [INTERCEPT]:
        review.warnings.append(
            f"{node.where('GroupBy')}: it lacks contrast, so the node averages different "
            f"contrasts, {listing(sorted(incoming), 6)}. Add contrast to keep them apart."
        )
    contrasts = []
    for own in all_contrasts(node, columns, review):
        is_dummy = own not in node.contrasts
        if is_dummy and node.x == [INTERCEPT] and only and not column_named(own.name, columns):
            # bidspm lists here the incoming contrasts to average.
            review.saw(own.where, own.name, is_own := same_name(own.name) == same_name(only))
            if not is_own:
                continue
            own = replace(own, rows=[{INTERCEPT: 1.0}])
        own = with_columns(own if is_dummy else _of_levels(own, node, columns), columns, review)
        if is_dummy and own.columns in ([INTERCEPT], [only]):
            contrasts.append(replace(own, name=only or "intercept"))
        else:
            contrasts.append(replace(own, name=f"{only}_{own.name}" if only else own.name))
    return contrasts
