"""BIDS file names, and the inheritance of events and sidecars."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ..files import read_text

ACQUISITION = ("ses", "task", "acq", "ce", "dir", "run")
"""Images that agree in these hold the same scans."""
_NAME = re.compile(r"([^.].*?)(\.nii|\.nii\.gz|\.tsv|\.json|\.dtseries\.nii|\.(?:func|surf)\.gii)")


@dataclass(frozen=True)
class BidsFile:
    path: Path
    entities: Mapping[str, str]
    suffix: str
    """Early fMRIPrep has two, as in ``bold_preproc``."""
    extension: str

    def values(self, but: tuple[str, ...] = ()) -> frozenset[tuple[str, str]]:
        """The entities, in a form that can be compared."""
        pairs = self.entities.items()
        return frozenset((key, normal(key, value)) for key, value in pairs if key not in but)

    def acquisition(self) -> frozenset[tuple[str, str]]:
        return frozenset(pair for pair in self.values() if pair[0] in ACQUISITION)


def normal(key: str, value: str) -> str:
    """fMRIPrep writes run-1 for run-01."""
    return str(int(value)) if key in ("run", "echo", "chunk") and value.isdecimal() else value


class Dataset:
    """Lists only the folders that are asked for, and each of them once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listings: dict[Path, list[BidsFile]] = {}

    def subjects(self) -> set[str]:
        return {path.name.removeprefix("sub-") for path in self.root.glob("sub-*") if path.is_dir()}

    def functional_files(self, subject: str, task: str) -> Iterator[BidsFile]:
        top = self.root / f"sub-{subject}"
        for folder in (top / "func", *sorted(top.glob("ses-*/func"))):
            for file in self._files_in(folder):
                if (file.entities.get("sub"), file.entities.get("task")) == (subject, task):
                    yield file

    def anatomical_files(self, subject: str) -> Iterator[BidsFile]:
        top = self.root / f"sub-{subject}"
        for folder in (top / "anat", *sorted(top.glob("ses-*/anat"))):
            yield from self._files_in(folder)

    def tasks(self) -> list[str]:
        folders = [*self.root.glob("sub-*/func"), *self.root.glob("sub-*/ses-*/func")]
        files = (file for folder in folders for file in self._files_in(folder))
        return sorted({file.entities["task"] for file in files if "task" in file.entities})

    def levels(self, run: BidsFile) -> Iterator[list[BidsFile]]:
        """The files of each folder from the top of the dataset down to the run's."""
        names = [f"{key}-{run.entities[key]}" for key in ("sub", "ses") if key in run.entities]
        for depth in range(len(names) + 2):
            yield self._files_in(self.root.joinpath(*[*names, "func"][:depth]))

    def inherited(self, run: BidsFile, suffix: str, extension: str) -> list[Path]:
        """The files that apply to the run, from the most general to the most specific."""
        found: list[Path] = []
        for level in self.levels(run):
            files = [
                file
                for file in level
                if (file.suffix, file.extension) == (suffix, extension)
                and file.values() <= run.values()
            ]
            files.sort(key=lambda file: len(file.entities))
            if not all(file.values() < files[-1].values() for file in files[:-1]):
                raise InputError(
                    f"{run.path}: the files {listing(file.path.name for file in files)} apply to "
                    "it equally. Keep one of them."
                )
            found += [file.path for file in files]
        return found

    def metadata(self, run: BidsFile) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for path in self.inherited(run, "bold", ".json"):
            merged |= read_sidecar(path)
        return merged

    def _files_in(self, folder: Path) -> list[BidsFile]:
        if folder not in self._listings:
            try:
                paths = sorted(folder.iterdir()) if folder.is_dir() else []
            except OSError as error:
                raise InputError(f"{folder}: {error.strerror}. Check its permissions.") from None
            self._listings[folder] = list(filter(None, map(parse_name, paths)))
        return self._listings[folder]


def read_sidecar(path: Path) -> dict[str, Any]:
    text = read_text(path)[0]
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path}: this is not a valid JSON object. Correct it.")
    return content


def parse_name(path: Path) -> BidsFile | None:
    if not (match := _NAME.fullmatch(path.name)):
        return None
    words = [word.partition("-") for word in match[1].split("_")]
    entities = {key: value for key, dash, value in words if dash}
    return BidsFile(path, entities, "_".join(key for key, dash, _ in words if not dash), match[2])
