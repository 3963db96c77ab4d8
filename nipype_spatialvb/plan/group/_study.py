"""The subjects that a group analysis takes from a study's output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import InputError, each, listing
from ...io.group import FIT_SUMMARY, FitFolder, Remarks
from ...io.store import recorded_rows
from ...records import DONE, Status
from ._kinds import NATIVE_SPACES

_FLAGS = {"task": "--task", "space": "--space", "res": "--resolution"}
_FLAGS |= {"den": "--filter den-LABEL", "hemi": "--filter hemi-LABEL"}
_NONE = "none"


class _Row(NamedTuple):
    status: Status
    filters: Mapping[str, Sequence[str]]
    """Of the command that fitted it."""

    def values(self, key: str) -> set[str]:
        """A fit of several runs is named only by the entities that they share."""
        pairs = (part.partition("-") for part in self.status.prefix.split("_"))
        named = {"task": self.status.task} | {key: value for key, _, value in pairs}
        return _plain(key, named.get(key) or self.filters.get(key) or _NONE)


def hemispheres_in(folder: Path, filters: Mapping[str, Any]) -> list[str]:
    """The labels of those that were fitted apart, if every fit that passes `filters` is of one."""
    rows = [_Row(row, own) for own, row in recorded_rows(folder) if row.status == DONE]
    for key, values in filters.items():
        rows = [row for row in rows if row.values(key) <= _plain(key, values)]
    found = {own for row in rows for own in row.values("hemi")}
    return [] if _NONE in found else sorted(found)


@dataclass(frozen=True, eq=False)
class StudyResults:
    folder: Path
    fits: list[FitFolder]
    """Of the subjects that are done."""
    warnings: list[str]
    """About the others."""

    @classmethod
    def read(
        cls, folder: Path, filters: Mapping[str, Any], may_mix_tasks: bool = False
    ) -> "StudyResults":
        rows, warnings = [_Row(row, own) for own, row in recorded_rows(folder)], []
        if not any(row.status.status == DONE for row in rows):
            raise _nobody(folder)
        for key in sorted(filters, key=lambda key: key not in ("sub", "task")):
            before = {row.status.participant_id for row in rows}
            rows = _selected(folder, rows, key, _plain(key, filters[key]))
            lost = sorted(before - {row.status.participant_id for row in rows})
            if lost and key not in ("sub", "task"):
                warnings.append(f"Left out for lack of a fit with that {key}-: {listing(lost)}.")
        if not (done := [row for row in rows if row.status.status == DONE]):
            raise _nobody(folder)
        _check_comparable(folder, done, may_mix_tasks)
        warnings += [
            f"{row.prefix} is left out, since the study lists it as {row.status}."
            for row, _ in rows
            if row.status != DONE
        ]
        return cls(folder, each(lambda row: _fit_of(folder, row.status), done), warnings)

    @property
    def contrasts(self) -> list[str]:
        """Those of one row."""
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


def _nobody(folder: Path) -> InputError:
    return InputError(
        f"{folder}: no subject is done there. First run spatialvb bids at the participant level, "
        "with this output folder and a --contrast."
    )


def _plain(key: str, values: Any) -> set[str]:
    listed = [values] if isinstance(values, str | int) else values
    texts = {str(own).removeprefix(f"{key}-") for own in listed}
    return {own.lstrip("0") for own in texts} if key == "run" else texts


def _selected(folder: Path, rows: list[_Row], key: str, wanted: set[str]) -> list[_Row]:
    """A subject whose runs were not found is listed under fewer entities, and stays."""
    kept = [row for row in rows if row.values(key) <= wanted]
    if missing := sorted(wanted.difference(*(row.values(key) for row in kept))):
        known = sorted({own for row in rows for own in row.values(key)} - {_NONE} - set(missing))
        raise InputError(
            f"{folder}: it has no fit of {key}-{missing[0]} alone"
            f"{f', but of {listing(known, 12)}' if known else ''}. Correct the label, or first run "
            f"the participant level for it{', with --session-label' if key == 'ses' else ''}."
        )
    return [
        row
        for row in rows
        if row.values(key) <= wanted or (row.status.status != DONE and row.values(key) == {_NONE})
    ]


def _check_comparable(folder: Path, rows: list[_Row], may_mix_tasks: bool) -> None:
    for key, flag in _FLAGS.items():
        if key == "task" and may_mix_tasks:
            continue
        if len(values := sorted({own for row in rows for own in row.values(key)})) > 1:
            raise InputError(
                f"{folder}: it has results for {listing(f'{key}-{own}' for own in values)}. Choose "
                f"one, with the {flag} of spatialvb bids."
            )
    if rows[0].values("space") <= {_NONE, *NATIVE_SPACES}:
        raise InputError(
            f"{folder}: {rows[0].status.prefix} is in the subject's own space, where a voxel is "
            "not the same place in other subjects. Run the participant level with the --space of "
            "a template, such as MNI152NLin2009cAsym or fsLR."
        )


def _fit_of(folder: Path, row: Status) -> FitFolder:
    if (path := folder / row.folder / f"{row.prefix}_{FIT_SUMMARY}").is_file():
        return FitFolder.read(path)
    raise InputError(
        f"{path}: it does not exist. A group needs first-level results, so run spatialvb bids at "
        "the participant level, with no --analysis."
    )
