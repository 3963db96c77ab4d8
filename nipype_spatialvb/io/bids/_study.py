"""Each subject's runs, from a raw BIDS dataset and its fMRIPrep derivatives."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ...records import Subject
from ..files import safe_label
from ._bids_files import BidsFile, Dataset, normal
from ._sidecars import TIMING_KEYS

ABSENT = "none"
"""Selects the files that lack an entity."""
_ACQUISITION = ("ses", "task", "acq", "ce", "dir", "run")
_GRID = {"space": "--space", "cohort": "--filter cohort-LABEL", "res": "--resolution"}
_OF_DERIVATIVES = (*_GRID, "desc")
# As (desc, suffix). The last of each is from before fMRIPrep 1.2.
_BOLD = (("preproc", "bold"), (None, "bold_preproc"))
_MASK = (("brain", "mask"), (None, "bold_brainmask"))
_CONFOUNDS = (("confounds", "timeseries"), ("confounds", "regressors"), (None, "bold_confounds"))

Filters = Mapping[str, Sequence[str]]


def find_subjects(
    bids_dir: Path,
    derivatives_dir: Path,
    task: str,
    labels: Sequence[str],
    filters: Filters,
    confounds: bool,
) -> list[Subject]:
    """A fault of one subject becomes its `problem`. Only those of the whole study are raised."""
    raw, derived = Dataset(bids_dir), _derivatives(derivatives_dir)
    if not bids_dir.is_dir():
        raise InputError(f"{bids_dir}: there is no such folder. Give the raw BIDS dataset.")
    known = raw.subjects() | derived.subjects()
    asked = {label.removeprefix("sub-") for label in labels}
    if unknown := asked - known:
        raise InputError(
            f"{bids_dir}: there is no participant {listing(sorted(unknown))}. "
            f"Choose from {listing(sorted(known))}."
        )
    subjects, found = {}, {}
    for label in sorted(asked or known):
        subjects[label] = Subject(label, task, _prefix({"sub": label, "task": task}))
        try:
            found[label] = [f for f in derived.functional_files(label, task) if _is_bold(f)]
        except InputError as error:
            subjects[label] = replace(subjects[label], problem=str(error))
    _check_selection([run for runs in found.values() for run in runs], derived, task, filters)
    for label, runs in found.items():
        try:
            runs = [run for run in runs if _passes(run, filters)]
            missing = _not_preprocessed(raw, subjects[label], runs, filters)
            if runs:
                subjects[label] = _complete(
                    subjects[label],
                    runs,
                    missing,
                    raw,
                    derived,
                    confounds,
                    len(filters.get("run", ())) == 1,
                )
            elif missing or asked or any(_passes(run, filters, True) for run in found[label]):
                raise InputError(
                    f"{derived.root}: it has no preprocessed run of this participant that matches. "
                    "Check that fMRIPrep finished, and wrote this space."
                )
            else:
                del subjects[label]  # did not do the task
        except InputError as error:
            subjects[label] = replace(subjects[label], problem=str(error))
    return list(subjects.values())


def _derivatives(folder: Path) -> Dataset:
    for dataset in (Dataset(folder), Dataset(folder / "fmriprep")):
        if dataset.subjects():
            return dataset
    raise InputError(
        f"{folder}: there are no sub-* folders there. Give fMRIPrep's output as --derivatives."
    )


def _is_bold(file: BidsFile) -> bool:
    """Not a smoothed variant, a single echo or a phase image."""
    return (
        (file.entities.get("desc"), file.suffix) in _BOLD
        and file.extension.startswith(".nii")
        and not {"variant", "echo"} & set(file.entities)
        and file.entities.get("part", "mag") == "mag"
    )


def _passes(file: BidsFile, filters: Filters, acquisition_only: bool = False) -> bool:
    return all(
        normal(key, file.entities.get(key, ABSENT)) in [normal(key, value) for value in values]
        for key, values in filters.items()
        if key in _ACQUISITION or not acquisition_only
    )


def _check_selection(runs: list[BidsFile], derived: Dataset, task: str, filters: Filters) -> None:
    if not runs:
        raise InputError(
            f"{derived.root}: there is no preprocessed volume of the task {task!r} for these "
            f"participants. The tasks there are {listing(derived.tasks())}."
        )
    for key in dict.fromkeys((*_GRID, *filters)):
        present = sorted({run.entities.get(key, ABSENT) for run in runs})
        for value in filters.get(key, ()):
            if not any(_passes(run, {key: [value]}) for run in runs):
                raise InputError(
                    f"{derived.root}: no run has {key}-{value}. Choose from {listing(present)}."
                )
        if key in filters:
            runs = [run for run in runs if _passes(run, {key: filters[key]})]
        if key in _GRID and len({run.entities.get(key) for run in runs}) > 1:
            raise InputError(
                f"{derived.root}: the runs come with several values of {key}: {listing(present)}. "
                f"Choose one with {_GRID[key]}."
            )


def _acquisition(file: BidsFile) -> frozenset[tuple[str, str]]:
    return frozenset(pair for pair in file.values() if pair[0] in _ACQUISITION)


def _not_preprocessed(
    raw: Dataset, subject: Subject, runs: list[BidsFile], filters: Filters
) -> list[str]:
    done = [_acquisition(run) for run in runs]
    return [
        file.path.name
        for file in raw.functional_files(subject.label, subject.task)
        if (file.suffix, file.extension[:4]) in (("bold", ".nii"), ("events", ".tsv"))
        and _passes(file, filters, acquisition_only=True)
        and not any(_acquisition(file) <= other for other in done)
    ]


def _complete(
    subject: Subject,
    runs: list[BidsFile],
    missing: list[str],
    raw: Dataset,
    derived: Dataset,
    confounds: bool,
    one_run_chosen: bool,
) -> Subject:
    counts = Counter(map(_acquisition, runs))
    if twice := [run.path.name for run in runs if counts[_acquisition(run)] > 1]:
        raise InputError(
            f"{runs[0].path.parent}: one acquisition has several images, among {listing(twice)}. "
            "Choose with --filter, or remove the older ones."
        )
    runs.sort(key=lambda run: [run.entities.get(key, "").zfill(12) for key in _ACQUISITION])
    files = list(derived.functional_files(subject.label, subject.task))
    masks = [_companion(run, files, _MASK, ("desc",)) for run in runs]
    inputs: dict[str, Any] = {
        "bold_files": [_readable(run.path) for run in runs],
        "events_files": [_events(raw, run) for run in runs],
        "metadata": [_timing(raw.metadata(run) | derived.metadata(run)) for run in runs],
        "brain_masks": [_readable(mask) for mask in masks if mask],
        "confounds_files": [_confounds(run, files) for run in runs if confounds],
    }
    unnamed = ("desc",) if one_run_chosen else ("run", "desc")
    shared = {
        key: value
        for key, value in runs[0].entities.items()
        if key not in unnamed and all(run.entities.get(key) == value for run in runs)
    }
    warnings = [f"Left out, since there is no preprocessed run for them: {listing(missing)}."]
    return replace(
        subject,
        prefix=_prefix(shared),
        session=shared.get("ses"),
        inputs=inputs,
        warnings=tuple(warnings) if missing else (),
    )


def _companion(
    run: BidsFile,
    files: list[BidsFile],
    kinds: Sequence[tuple[str | None, str]],
    ignored: tuple[str, ...],
) -> Path | None:
    matches = (
        file.path
        for kind in kinds
        for file in files
        if (file.entities.get("desc"), file.suffix) == kind
        and file.extension != ".json"
        and file.values(but=("desc",)) == run.values(but=ignored)
    )
    return next(matches, None)


def _confounds(run: BidsFile, files: list[BidsFile]) -> str:
    if not (path := _companion(run, files, _CONFOUNDS, _OF_DERIVATIVES)):
        raise InputError(f"{run.path}: it has no confounds file. Add it, or give --no-confounds.")
    return _readable(path)


def _events(raw: Dataset, run: BidsFile) -> str:
    if not (paths := raw.inherited(run, "events", ".tsv")):
        raise InputError(f"{raw.root}: no events file applies to {run.path.name}. Add one.")
    return _readable(paths[-1])


def _timing(metadata: dict[str, Any]) -> dict[str, Any]:
    """All that a fit reads, so that no other edit to a sidecar repeats it."""
    return {key: metadata[key] for key in TIMING_KEYS if key in metadata}


def _readable(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{path}: this is a broken link, or not a file. Fetch its content.")
    return str(path)


def _prefix(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{safe_label(value)}" for key, value in entities.items())
