"""The subjects that a group analysis takes from a study's output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._errors import InputError, each, listing
from ...records import DONE, Status
from ..store import recorded_rows
from ._folders import FIT_SUMMARY, FitFolder
from ._kinds import NATIVE_SPACES
from ._maps import Remarks

Filters = Mapping[str, Sequence[str]]
_FLAGS = {"task": "--task", "space": "--space", "res": "--resolution"}


def is_study(folder: Path) -> bool:
    return (folder / "study.json").is_file()


@dataclass(frozen=True, eq=False)
class StudyResults:
    folder: Path
    fits: list[FitFolder]
    """Of the subjects that are done."""
    warnings: list[str]
    """About the others."""

    @classmethod
    def read(cls, folder: Path, filters: Filters) -> "StudyResults":
        rows = _selected(folder, recorded_rows(folder), filters)
        done = [row for row in rows if row.status == DONE]
        if not done:
            raise InputError(
                f"{folder}: no subject is done there. Run spatialvb bids at the participant level "
                "first, with a --contrast and this output folder."
            )
        _check_comparable(folder, done)
        warnings = [
            f"{row.prefix} is left out, since the study lists it as {row.status}."
            for row in rows
            if row.status != DONE
        ]
        return cls(folder, each(lambda row: _fit_of(folder, row), done), warnings)

    @property
    def contrasts(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.fits for name in own.names))

    def having(self, contrast: str, remarks: Remarks) -> list[FitFolder]:
        if not any(contrast in own.contrasts for own in self.fits):
            raise InputError(
                f"{self.folder}: no subject has the contrast {contrast!r}. They have "
                f"{listing(self.contrasts) or 'none'}. Correct the name, or run the participant "
                "level again with that --contrast."
            )
        remarks.warnings += self.warnings + [
            f"{own.prefix.removesuffix('_')} is left out, since it has no contrast {contrast!r}."
            for own in self.fits
            if contrast not in own.contrasts
        ]
        return [own for own in self.fits if contrast in own.contrasts]


def _entities(row: Status) -> dict[str, str]:
    pairs = (part.partition("-") for part in row.prefix.split("_"))
    return {"task": row.task} | {key: value for key, _, value in pairs}


def _plain(key: str, value: object) -> str:
    text = str(value).removeprefix(f"{key}-")
    return text.lstrip("0") if key == "run" else text


def _selected(folder: Path, rows: list[Status], filters: Filters) -> list[Status]:
    """A fit of several runs has only the entities that they share, and passes other filters."""
    for key, given in filters.items() if rows else ():
        wanted = {_plain(key, own) for own in ([given] if isinstance(given, str | int) else given)}
        values = [_plain(key, _entities(row).get(key, "none")) for row in rows]
        known = sorted(set(values) - {"none"})
        if not known and key != "space":
            continue
        if missing := sorted(wanted - set(values)):
            raise InputError(
                f"{folder}: it has no results for {listing(f'{key}-{own}' for own in missing)}, "
                f"but for {listing(known) or 'none'}. Correct the label, or run the participant "
                "level for it first."
            )
        rows = [
            row
            for row, value in zip(rows, values, strict=True)
            if value in wanted or (value == "none" and row.status != DONE)
        ]
    return rows


def _check_comparable(folder: Path, rows: list[Status]) -> None:
    for key, flag in _FLAGS.items():
        if len(values := sorted({_entities(row).get(key, "none") for row in rows})) > 1:
            raise InputError(
                f"{folder}: it has results for {listing(f'{key}-{own}' for own in values)}. Choose "
                f"one, with the {flag} of spatialvb bids."
            )
    if _entities(rows[0]).get("space", NATIVE_SPACES[0]) in NATIVE_SPACES:
        raise InputError(
            f"{folder}: {rows[0].prefix} is in the subject's own space, where a voxel is not the "
            "same place in other subjects. Run the participant level with the --space of a "
            "template, such as MNI152NLin2009cAsym."
        )


def _fit_of(folder: Path, row: Status) -> FitFolder:
    home, name = folder / row.participant_id, f"{row.prefix}_{FIT_SUMMARY}"
    for path in (home / name, *(session / name for session in home.glob("ses-*"))):
        if path.is_file():
            return FitFolder.read(path)
    raise InputError(
        f"{home}: it has no {name}. A group needs first-level results, so run spatialvb bids at "
        "the participant level, with no --analysis."
    )
