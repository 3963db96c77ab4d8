"""Each subject's runs, from a raw BIDS dataset and its fMRIPrep derivatives."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ...records import StudySubject
from ..files import safe_label
from ..surfaces import SIDES
from ._bids_files import ACQUISITION, BidsFile, Dataset, normal, parse_name
from ._echoes import (
    OF_SIGNAL,
    events_of,
    is_magnitude,
    only_echoes,
    raw_metadata,
    without_spare_echoes,
)
from ._sidecars import TIMING_KEYS
from ._surfaces import GIFTI, is_surface_run, meshes_for, surface_format
from ._trimming import trimming

ABSENT = "none"
"""Selects the files that lack an entity."""
_GRID = {"space": "--space", "cohort": "--filter cohort-LABEL", "res": "--resolution"}
_GRID |= {"den": "--filter den-LABEL"}
_OF_DERIVATIVES = (*_GRID, "hemi", "desc")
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
    meshes: Sequence[str] = (),
) -> list[StudySubject]:
    """A fault of one subject becomes its `problem`. Only those of the whole study are raised.

    With GIFTI runs, each hemisphere is a subject of its own.
    """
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
    files: list[BidsFile] = []
    for label in sorted(asked or known) if "space" in filters else ():
        with suppress(InputError):  # which is that subject's problem
            files += derived.functional_files(label, task)
    has_volumes = any(_is_bold(f) and f.entities.get("space") in filters["space"] for f in files)
    extension = None if has_volumes else surface_format(files, filters)
    if meshes and not extension:
        raise InputError(
            f"{derived.root}: --surface is given, but no runs on a surface are chosen. Leave it "
            "out, or give a --space that fMRIPrep wrote, such as fsLR or fsaverage5."
        )
    sides = sorted(filters.get("hemi", SIDES)) if extension == GIFTI else []
    if len(meshes) not in (0, len(sides), len(SIDES)) and sides:
        raise InputError("Give --surface once for each hemisphere, left first.")
    found = (
        _subjects(raw, derived, task, asked, known, own, confounds, extension, meshes)
        for own in [{**filters, "hemi": [side]} for side in sides] or [{**filters}]
    )
    return sorted((subject for own in found for subject in own), key=lambda own: own.label)


def _subjects(
    raw: Dataset,
    derived: Dataset,
    task: str,
    asked: set[str],
    known: set[str],
    filters: Filters,
    confounds: bool,
    extension: str | None,
    meshes: Sequence[str],
) -> list[StudySubject]:
    """`extension` is that of runs on a surface."""

    def is_run(file: BidsFile) -> bool:
        return is_surface_run(file) and file.extension == extension if extension else _is_bold(file)

    # Until its runs are known, so that a failure in one session does not stand for another.
    chosen = {key: own[0] for key, own in filters.items() if len(own) == 1 and own[0] != ABSENT}
    keys = (*ACQUISITION, *(("hemi", "space") if extension else ()))
    named = {key: own for key in keys if (own := (chosen | {"task": task}).get(key))}
    subjects, found, uncombined = {}, {}, []
    for label in sorted(asked or known):
        subjects[label] = StudySubject(
            label, task, _prefix({"sub": label} | named), named.get("ses")
        )
        try:
            images = [f for f in derived.functional_files(label, task) if is_run(f)]
            runs = images if "echo" in filters else without_spare_echoes(images)
            if images and not runs:
                uncombined += images
                raise only_echoes(images[0].path.parent, images)
            found[label] = runs
        except InputError as error:
            subjects[label] = replace(subjects[label], problem=str(error))
    if uncombined and not any(found.values()):
        raise only_echoes(derived.root, uncombined)
    if not any(found.values()):
        raise _nothing_preprocessed(derived, task, sorted(asked or known))
    _check_selection([run for runs in found.values() for run in runs], derived, filters)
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
                    meshes_for(runs, derived, meshes) if extension else [],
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


def events_of_others(
    bids_dir: Path, task: str, labels: Sequence[str], filters: Filters
) -> Iterator[list[str]]:
    """The events files of each subject who did the task, and is not among `labels`."""
    raw = Dataset(bids_dir)
    for label in sorted(raw.subjects() - set(labels)):
        with suppress(InputError):  # which is for that subject's own command to report
            runs = {file.acquisition(): file for file in _raw_runs(raw, label, task, filters)}
            if paths := dict.fromkeys(filter(None, (events_of(raw, f) for f in runs.values()))):
                yield list(map(str, paths))


def subjects_and_tasks(bids_dir: Path, derivatives_dir: Path) -> tuple[list[str], list[str]]:
    derived = _derivatives(derivatives_dir)
    return sorted(Dataset(bids_dir).subjects() | derived.subjects()), derived.tasks()


def entity_values(derivatives_dir: Path, task: str, labels: Sequence[str]) -> dict[str, list[str]]:
    """Those that the preprocessed runs of these subjects have, or of all."""
    derived, runs = _derivatives(derivatives_dir), []
    for label in labels or derived.subjects():
        with suppress(InputError):  # which is that subject's problem
            runs += [
                f for f in derived.functional_files(label, task) if _is_bold(f) or is_surface_run(f)
            ]
    keys = {key for run in runs for key in run.entities}
    return {key: sorted({run.entities.get(key, ABSENT) for run in runs}) for key in keys}


def confounds_beside(bold: Path) -> list[str]:
    """A preprocessed run's table, if it has one."""
    run, files = parse_name(bold), filter(None, map(parse_name, sorted(bold.parent.iterdir())))
    path = run and _companion(run, list(files), _CONFOUNDS, _OF_DERIVATIVES)
    return [str(path)] if path else []


def _derivatives(folder: Path) -> Dataset:
    for dataset in (Dataset(folder), Dataset(folder / "fmriprep")):
        if dataset.subjects():
            return dataset
    raise InputError(
        f"{folder}: there are no sub-* folders there. Give fMRIPrep's output as --derivatives."
    )


def _is_bold(file: BidsFile) -> bool:
    """Not a smoothed variant or a phase image."""
    return (
        (file.entities.get("desc"), file.suffix) in _BOLD
        and file.extension.startswith(".nii")
        and "variant" not in file.entities
        and is_magnitude(file)
    )


def _passes(file: BidsFile, filters: Filters, acquisition_only: bool = False) -> bool:
    return all(
        normal(key, file.entities.get(key, ABSENT)) in [normal(key, value) for value in values]
        for key, values in filters.items()
        if key in ACQUISITION or not acquisition_only
    )


def _nothing_preprocessed(derived: Dataset, task: str, labels: Sequence[str]) -> InputError:
    lack = f"{derived.root}: there is no preprocessed volume of the task {task!r} for these "
    for label in labels:
        files = list(derived.functional_files(label, task))
        if spaces := {f.entities.get("space", ABSENT) for f in files if is_surface_run(f)} - {
            ABSENT
        }:
            return InputError(
                f"{lack}participants. For the runs on a surface, choose among "
                f"{listing(sorted(spaces))} with --space."
            )
        if names := [file.path.name for file in files if file.extension != ".json"]:
            names.sort(key=lambda name: "_bold." not in name)
            return InputError(
                f"{lack}participants, only files such as {listing(names, limit=3)}. Have fMRIPrep "
                "write desc-preproc_bold.nii.gz; smoothed and phase data are not taken."
            )
    return InputError(f"{lack}participants. The tasks there are {listing(derived.tasks())}.")


def _check_selection(runs: list[BidsFile], derived: Dataset, filters: Filters) -> None:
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


def _raw_runs(raw: Dataset, label: str, task: str, filters: Filters) -> Iterator[BidsFile]:
    for file in raw.functional_files(label, task):
        is_of_run = (file.suffix, file.extension[:4]) in (("bold", ".nii"), ("events", ".tsv"))
        if is_of_run and _passes(file, filters, acquisition_only=True):
            yield file


def _not_preprocessed(
    raw: Dataset, subject: StudySubject, runs: list[BidsFile], filters: Filters
) -> list[str]:
    done = [run.acquisition() for run in runs]
    return [
        file.path.name
        for file in _raw_runs(raw, subject.label, subject.task, filters)
        if not any(file.acquisition() <= other for other in done)
    ]


def _complete(
    subject: StudySubject,
    runs: list[BidsFile],
    missing: list[str],
    raw: Dataset,
    derived: Dataset,
    confounds: bool,
    one_run_chosen: bool,
    meshes: list[str],
) -> StudySubject:
    counts = Counter(run.acquisition() for run in runs)
    if twice := [run.path.name for run in runs if counts[run.acquisition()] > 1]:
        raise InputError(
            f"{runs[0].path.parent}: one acquisition has several images, among {listing(twice)}. "
            "Choose with --filter, or remove the older ones."
        )
    runs.sort(key=lambda run: [run.entities.get(key, "").zfill(12) for key in ACQUISITION])
    files = list(derived.functional_files(subject.label, subject.task))
    masks = [_companion(run, files, _MASK, ("desc",)) for run in runs]
    inputs: dict[str, Any] = {
        "bold_files": [_readable(run.path) for run in runs],
        "events_files": [_events(raw, run) for run in runs],
        "metadata": [_timing(raw, derived, run) for run in runs],
        "brain_masks": [_readable(mask) for mask in masks if mask],
        "confounds_files": [_confounds(run, files) for run in runs if confounds],
    }
    if meshes:
        inputs["surface"] = [_readable(Path(mesh)) for mesh in meshes]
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
        run_prefixes=tuple(
            _prefix({key: own for key, own in run.entities.items() if key != "desc"})
            for run in runs
        ),
        warnings=tuple(warnings) if missing else (),
    )


def _companion(
    run: BidsFile,
    files: list[BidsFile],
    kinds: Sequence[tuple[str | None, str]],
    ignored: tuple[str, ...],
) -> Path | None:
    """fMRIPrep's releases differ in which of its files they name for an echo or a part."""
    matches = (
        file.path
        for loose in ((), OF_SIGNAL)
        for kind in kinds
        for file in files
        if (file.entities.get("desc"), file.suffix) == kind
        and file.extension != ".json"
        and is_magnitude(file)
        and file.values(but=("desc", *loose)) == run.values(but=(*ignored, *loose))
    )
    return next(matches, None)


def _confounds(run: BidsFile, files: list[BidsFile]) -> str:
    if not (path := _companion(run, files, _CONFOUNDS, _OF_DERIVATIVES)):
        raise InputError(f"{run.path}: it has no confounds file. Add it, or give --no-confounds.")
    return _readable(path)


def _events(raw: Dataset, run: BidsFile) -> str:
    if not (path := events_of(raw, run)):
        raise InputError(f"{raw.root}: no events file applies to {run.path.name}. Add one.")
    return _readable(path)


def _timing(raw: Dataset, derived: Dataset, run: BidsFile) -> dict[str, Any]:
    """All that a fit reads, so that no other edit to a sidecar repeats it."""
    before, after = raw_metadata(raw, run), derived.metadata(run)
    if is_surface_run(run):  # some releases tell of slice timing only beside the volumes
        files = derived.functional_files(run.entities["sub"], run.entities["task"])
        volumes = (own for own in files if _is_bold(own) and own.acquisition() == run.acquisition())
        after = next(map(derived.metadata, volumes), {}) | after
    metadata = before | after
    stated = {key: metadata[key] for key in TIMING_KEYS if key in metadata}
    return stated | trimming(raw, run, before, after)


def _readable(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{path}: this is a broken link, or not a file. Fetch its content.")
    return str(path)


def _prefix(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{safe_label(value)}" for key, value in entities.items())
