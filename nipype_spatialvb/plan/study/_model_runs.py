"""The runs that a model's ``Input`` selects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ...io.bids import confounds_beside, entity_values, find_subjects, subjects_and_tasks
from ...records import StudySubject
from ...statsmodel import LONG_NAMES, Entities, StatsModel, entities_of, level_of

Filters = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Run:
    prefix: str
    entities: Entities
    files: Mapping[str, Any]
    """Its share of a subject's inputs: a list of none or one for each, and all meshes."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Selection:
    bids_dir: Path
    derivatives_dir: Path | None
    filters: Filters
    """From the command, with ``sub`` and ``task``. They may only narrow the model's own."""
    meshes: Sequence[str] = ()


def narrowed(model: StatsModel, filters: Filters) -> dict[str, list[str]]:
    for key, values in filters.items():
        allowed = list(map(level_of, model.input.get(key, values)))
        if outside := [own for own in values if level_of(own) not in allowed]:
            raise InputError(
                f"{model.path.name}, Input.{LONG_NAMES[key]}: it has "
                f"{listing(model.input[key], 8)}, but the command asks for {listing(outside)}. "
                "Leave that out, or change the file."
            )
    return model.input | {key: list(values) for key, values in filters.items()}


def find_runs(
    model: StatsModel, asked: Selection, notes: list[str]
) -> tuple[list[Run], list[StudySubject]]:
    """With the subjects whose files have a fault."""
    assert asked.derivatives_dir
    places, chosen = (asked.bids_dir, asked.derivatives_dir), narrowed(model, asked.filters)
    subjects, tasks = subjects_and_tasks(*places)
    if "task" not in chosen and len(tasks) != 1:
        raise InputError(
            f"{model.path.name}, Input.task: it is missing, and the data have the tasks "
            f"{listing(tasks)}. Add it, or give --task."
        )

    def present(key: str, known: Sequence[str]) -> list[str]:
        """A model often lists more than has been preprocessed so far."""
        if key in asked.filters:
            return list(asked.filters[key])
        where = f"{model.path.name}, Input.{LONG_NAMES[key]}"
        pairs = {own: _among(own, known) for own in chosen[key]}
        if not any(pairs.values()):
            raise InputError(
                f"{where}: the data have none of {listing(chosen[key], 8)}, but "
                f"{listing(known, 12)}. Correct it."
            )
        if absent := [own for own, match in pairs.items() if not match]:
            notes.append(f"{where}: the data have no {listing(absent, 8)}.")
        return list(dict.fromkeys(own for match in pairs.values() for own in match))

    labels = present("sub", subjects) if "sub" in chosen else []
    tasks = present("task", tasks) if "task" in chosen else tasks
    runs, failed = [], []
    for task in tasks:
        known = entity_values(asked.derivatives_dir, task, labels)
        keys = [key for key in chosen if key not in ("sub", "task")]
        filters = {key: sorted(present(key, known.get(key, ["none"]))) for key in keys}
        # To name a subject makes it a fault if it did not do the task.
        own = labels if len(tasks) == 1 and "sub" in asked.filters else []
        for subject in find_subjects(*places, task, own, filters, False, asked.meshes):
            if labels and subject.label not in labels:
                continue
            if subject.problem:
                failed.append(subject)
            else:
                runs += _runs_of(subject, asked.derivatives_dir)
    if not (runs or failed):
        raise InputError(f"{asked.derivatives_dir}: no run passes all of the model's Input.")
    seen = {run.entities["subject"] for run in runs} | {own.label for own in failed}
    if idle := [own for own in labels if own not in seen]:
        notes.append(f"{model.path.name}, Input: no run of {listing(idle, 8)} passes it.")
    failed = [replace(own, task="+".join(tasks)) for own in failed]
    return [run for run in runs if all(run.entities["subject"] != s.label for s in failed)], failed


def _among(label: str, known: Sequence[str]) -> list[str]:
    return [label] if label in known else [own for own in known if level_of(own) == level_of(label)]


def _runs_of(subject: StudySubject, derivatives_dir: Path) -> list[Run]:
    inputs, runs = subject.inputs, []
    masks = inputs["brain_masks"]
    for number, prefix in enumerate(subject.run_prefixes):
        files = {key: [inputs[key][number]] for key in ("bold_files", "events_files", "metadata")}
        files["confounds_files"] = confounds_beside(Path(files["bold_files"][0]))
        is_each_masked = len(masks) == len(subject.run_prefixes)
        files["brain_masks"] = [masks[number]] if is_each_masked else masks
        files["surface"] = inputs.get("surface", [])
        runs.append(Run(prefix, entities_of(prefix), files, subject.warnings))
    return runs
