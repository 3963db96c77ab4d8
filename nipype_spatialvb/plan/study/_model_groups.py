"""The group analyses that a model's Dataset nodes come to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ... import analysis
from ..._errors import InputError, listing
from ...io.files import safe_label
from ...io.store import MODEL_DIGEST, is_study, recorded_rows
from ...records import GroupDesign, GroupOptions
from ...statsmodel import (
    INTERCEPT,
    Estimate,
    HigherDesign,
    Metadata,
    ModelNode,
    Review,
    StatsModel,
    design_of,
    entities_of,
    grouped,
    inputs_of,
    level_of,
    node_folder,
)
from ..group import StudyResults, hemispheres_in
from ._model_fits import as_tuple, labelled
from ._model_runs import Filters, narrowed

_LEAST_FREEDOM = 0.5 + 1e-9
"""That the mixed model needs of a group, to give it a variance of its own."""


@dataclass(frozen=True, eq=False)
class GroupFit:
    keys: Mapping[str, str]
    """Its values of GroupBy."""
    rows: list[list[Estimate]]
    """A subject's inputs that the design treats alike are one row, as fixed effects."""
    design: GroupDesign
    contrasts: list[Any]
    notes: list[str]
    warnings: list[str]

    @property
    def prefix(self) -> str:
        return "".join(
            f"{own}_" for own in labelled({k: v for k, v in self.keys.items() if k != "contrast"})
        )

    @property
    def folder(self) -> str:
        """Within its node's."""
        first = f"from-{safe_label(self.keys['contrast'])}" if "contrast" in self.keys else "all"
        return f"{first}_{self.prefix}".removesuffix("_")

    def recipe(self, source: str, digest: str) -> dict[str, Any]:
        """For `plan_group`, once the inputs are fits in folders."""
        design = self.design
        return {
            "settings": {"stats_model": source, "model_digest": digest},
            "rows": [[[own.fit, own.contrast] for own in row] for row in self.rows],
            "design": vars(design) | {"matrix": design.matrix.tolist()},
            "notes": self.notes,
            "warnings": self.warnings,
        }


def plan_groups(
    model: StatsModel,
    node: ModelNode,
    outputs: Callable[[ModelNode], list[Estimate]],
    metadata: Metadata,
    review: Review,
    is_whole: bool = True,
) -> list[GroupFit]:
    """Without those that have too few subjects, for which there are warnings."""
    start, outputs = len(review.warnings), cache(outputs)
    inputs, fits = inputs_of(model, node, outputs, metadata, review), []
    offered = [own for edge in model.into(node) for own in outputs(model.nodes[edge.source])]
    for name in dict.fromkeys(own.contrast for own in inputs):
        having = {own.entities["subject"] for own in offered if own.contrast == name}
        if lacking := sorted({own.entities["subject"] for own in offered} - having):
            who = listing((f"sub-{own}" for own in lacking), 10)
            review.warnings.append(f"{node.place}: left out of {name!r}, for lack of it: {who}.")
    groups = grouped(node, [own.entities for own in inputs], metadata, review)
    shared = review.warnings[start:]
    for keys, numbers in groups.items():
        before = len(review.warnings)
        if design := design_of(node, [inputs[number] for number in numbers], metadata, review):
            fits.append(
                _group_fit(node, dict(keys), design, shared + review.warnings[before:], review)
            )
    review.settle(is_whole)
    if not fits and is_whole:
        raise InputError(f"{node.place}: no t or pass contrast reaches it. Check its edges.")
    usable = []
    for fit in (fit for fit in fits if fit.contrasts):
        try:
            analysis.check_group(fit.design, GroupOptions(contrasts=fit.contrasts))
            usable.append(fit)
        except InputError as error:
            review.warnings += [f"Left out: {error}"] * is_whole
    return usable


def stored_outputs(
    model: StatsModel, output_dir: Path, filters: Filters, review: Review
) -> Callable[[ModelNode], list[Estimate]]:
    """The contrasts of a node's subjects that are done, each with its fit's summary."""
    chosen = narrowed(model, filters)
    wanted = set(map(level_of, chosen.get("sub", ())))

    def is_wanted(subject: str) -> bool:
        return not wanted or level_of(subject.removeprefix("sub-")) in wanted

    def read(node: ModelNode) -> list[Estimate]:
        folder = node_folder(output_dir, node)
        rows = [(own, row.participant_id) for own, row in recorded_rows(folder)]
        stale = [
            who
            for own, who in rows
            if own.get(MODEL_DIGEST) != [model.digest(node)] and is_wanted(who)
        ]
        if stale:
            raise InputError(
                f"{folder}: {listing(dict.fromkeys(stale), 6)} were fitted under another version "
                f"of {model.path.name}. Run the participant level again."
            )
        outputs = []
        for side in hemispheres_in(folder, filters) or [""]:
            own = {**filters, "hemi": [side]} if side else filters
            results = StudyResults.read(folder, own, may_mix_tasks=len(chosen.get("task", ())) > 1)
            review.warnings += results.warnings
            for fit in results.fits:
                entities = entities_of(fit.prefix)
                if is_wanted(entities["subject"]):
                    if not fit.names:
                        review.warnings.append(f"{fit} is left out, since it has no contrast.")
                    path = str(fit.path / f"{fit.prefix}fit.json")
                    outputs += [Estimate(entities | {"contrast": name}, path) for name in fit.names]
        return outputs

    return read


def has_fits(model: StatsModel, output_dir: Path) -> bool:
    return any(is_study(node_folder(output_dir, node)) for node in model.at(is_group=False))


def _group_fit(
    node: ModelNode, keys: dict[str, str], design: HigherDesign, warnings: list[str], review: Review
) -> GroupFit:
    rows: dict[tuple[Any, ...], list[Estimate]] = {}
    for item, values in zip(design.inputs, design.matrix.tolist(), strict=True):
        rows.setdefault((item.entities["subject"], item.contrast, *values), []).append(item)
    subjects, matrix = tuple(key[0] for key in rows), np.array([key[2:] for key in rows])
    notes = []
    if len(rows) < len(design.inputs):
        notes.append(
            f"{node.place}: a subject's runs or sessions are not independent, so they are first "
            "combined by their precision."
        )
    review.notes += notes
    names = {name: "intercept" if name == INTERCEPT else name for name in design.columns}
    is_repeated = len(set(subjects)) < len(subjects)
    source = node.place + "".join(f", {key} {value!r}" for key, value in keys.items())
    contrasts = []
    for own in design.contrasts:
        is_estimable = design.weights(own) is not None
        review.needs(
            is_estimable, f"{own.where}: the design cannot estimate it. Correct it, or Model.X."
        )
        if is_estimable:
            weights = [{names.get(k, k): weight for k, weight in row.items()} for row in own.rows]
            contrasts.append(as_tuple(own.name, own.test, weights))
        else:
            review.warnings.append(f"{source}: its subjects cannot estimate {own.name!r}.")
    groups = () if is_repeated else _variance_groups(list(names.values()), matrix)
    built = GroupDesign(tuple(names.values()), matrix, groups, source, subjects)
    return GroupFit(
        keys, list(rows.values()), built, contrasts, notes, list(dict.fromkeys(warnings))
    )


def _variance_groups(columns: list[str], matrix: Any) -> tuple[str, ...]:
    """As with --between, if some columns of 0 and 1 put each subject in exactly one group."""
    chosen, taken = [], np.zeros(len(matrix), bool)
    for number, column in enumerate(matrix.T):
        if np.isin(column, (0, 1)).all() and not column.all() and not taken[column > 0].any():
            chosen.append(number)
            taken |= column > 0
    freedom = (1 - np.diag(matrix @ np.linalg.pinv(matrix))) @ matrix[:, chosen]
    if not taken.all() or freedom.min() < _LEAST_FREEDOM:
        return ()
    return tuple(columns[chosen[number]] for number in matrix[:, chosen].argmax(axis=1))
