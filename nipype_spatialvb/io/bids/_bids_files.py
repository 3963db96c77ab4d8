"""The parts of BIDS file names, and which events files and sidecars a run inherits.

An *entity* is a key-value pair in a name, such as ``task-faces``. A run *inherits* a file in or
above its folder if it has all that file's entities.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ..files import read_text

ACQUISITION = ("ses", "task", "acq", "ce", "dir", "run")
"""The entities that identify an acquisition. Images that agree in them hold the same scans."""
_NAME = re.compile(r"([^.].*?)(\.nii|\.nii\.gz|\.tsv|\.json|\.dtseries\.nii|\.(?:func|surf)\.gii)")


@dataclass(frozen=True)
class BidsFile:
    """A file's path, with its name split into BIDS entities, suffix and extension."""

    path: Path
    entities: Mapping[str, str]
    """The key-value pairs of the name, such as ``{"sub": "01", "task": "faces"}``."""
    suffix: str
    """The words that are no entities. Early fMRIPrep has two, as in ``bold_preproc``."""
    extension: str

    def entity_pairs(self, but: tuple[str, ...] = ()) -> frozenset[tuple[str, str]]:
        """Return the entities as pairs of key and `normalised_value`, less the keys in `but`."""
        pairs = self.entities.items()
        return frozenset(
            (key, normalised_value(key, value)) for key, value in pairs if key not in but
        )

    def acquisition(self) -> frozenset[tuple[str, str]]:
        """Return the `entity_pairs` whose keys are in `ACQUISITION`, which identify the scans."""
        return frozenset(pair for pair in self.entity_pairs() if pair[0] in ACQUISITION)


def normalised_value(key: str, value: str) -> str:
    """Strip the leading zeros of an index, since fMRIPrep writes ``run-1`` for ``run-01``."""
    return str(int(value)) if key in ("run", "echo", "chunk") and value.isdecimal() else value


class BidsDataset:
    """A raw or derived BIDS dataset, which lists a folder only when asked, and only once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listings: dict[Path, list[BidsFile]] = {}

    def subjects(self) -> set[str]:
        """Return the labels of the dataset's subject folders, without ``sub-``."""
        return {path.name.removeprefix("sub-") for path in self.root.glob("sub-*") if path.is_dir()}

    def functional_files(self, subject: str, task: str) -> Iterator[BidsFile]:
        """Yield the files of one `subject` and `task` in the ``func`` folders of all sessions."""
        top = self.root / f"sub-{subject}"
        for folder in (top / "func", *sorted(top.glob("ses-*/func"))):
            for file in self._files_in(folder):
                if (file.entities.get("sub"), file.entities.get("task")) == (subject, task):
                    yield file

    def anatomical_files(self, subject: str) -> Iterator[BidsFile]:
        """Yield the files of one `subject` in the ``anat`` folders of all sessions."""
        top = self.root / f"sub-{subject}"
        for folder in (top / "anat", *sorted(top.glob("ses-*/anat"))):
            yield from self._files_in(folder)

    def tasks(self) -> list[str]:
        """Return the sorted names of the tasks that any subject's functional files have."""
        folders = [*self.root.glob("sub-*/func"), *self.root.glob("sub-*/ses-*/func")]
        files = (file for folder in folders for file in self._files_in(folder))
        return sorted({file.entities["task"] for file in files if "task" in file.entities})

    def levels(self, run: BidsFile) -> Iterator[list[BidsFile]]:
        """Yield the files of each folder, from the top of the dataset down to that of `run`."""
        names = [f"{key}-{run.entities[key]}" for key in ("sub", "ses") if key in run.entities]
        for depth in range(len(names) + 2):
            yield self._files_in(self.root.joinpath(*[*names, "func"][:depth]))

    def inherited(self, run: BidsFile, suffix: str, extension: str) -> list[Path]:
        """Return the files of one kind that apply to `run`, from most general to most specific.

        A file applies if `run` has all its entities. `InputError` is raised if several apply in one
        folder and none is the most specific.
        """
        found: list[Path] = []
        for level in self.levels(run):
            files = [
                file
                for file in level
                if (file.suffix, file.extension) == (suffix, extension)
                and file.entity_pairs() <= run.entity_pairs()
            ]
            files.sort(key=lambda file: len(file.entities))
            if not all(file.entity_pairs() < files[-1].entity_pairs() for file in files[:-1]):
                raise InputError(
                    f"{run.path}: the files {listing(file.path.name for file in files)} apply to "
                    "it equally. Keep one of them."
                )
            found += [file.path for file in files]
        return found

    def metadata(self, run: BidsFile) -> dict[str, Any]:
        """Merge the ``bold.json`` sidecars that apply to `run`, so that the most specific wins."""
        merged: dict[str, Any] = {}
        for path in self.inherited(run, "bold", ".json"):
            merged |= read_sidecar(path)
        return merged

    def _files_in(self, folder: Path) -> list[BidsFile]:
        """Return the files in `folder` whose names can be parsed, or none if it does not exist."""
        if folder not in self._listings:
            try:
                paths = sorted(folder.iterdir()) if folder.is_dir() else []
            except OSError as error:
                raise InputError(f"{folder}: {error.strerror}. Check its permissions.") from None
            self._listings[folder] = list(filter(None, map(parse_name, paths)))
        return self._listings[folder]


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object, or raise `InputError` if it holds anything else."""
    text = read_text(path)[0]
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path}: this is not a valid JSON object. Correct it.")
    return content


def parse_name(path: Path) -> BidsFile | None:
    """Split a file's name into its BIDS parts, or return None for a hidden or unknown kind."""
    if not (match := _NAME.fullmatch(path.name)):
        return None
    words = [word.partition("-") for word in match[1].split("_")]
    entities = {key: value for key, dash, value in words if dash}
    return BidsFile(path, entities, "_".join(key for key, dash, _ in words if not dash), match[2])
