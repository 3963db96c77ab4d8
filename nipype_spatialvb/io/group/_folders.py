"""The unsmoothed maps in our own folders of results."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError, each, listing
from ...records import CONTRAST_SUMMARY, DONE, GROUP_SUMMARY, SUMMARY_NAMES, reasons_for_doubt
from ..bids import read_sidecar
from ..files import contrast_prefix
from ..images import open_map
from ..store import recorded_statuses
from ..surfaces import MAP_ENDINGS
from ._entities import entities_in
from ._maps import Remarks, SubjectMap

FIT_SUMMARY = SUMMARY_NAMES["first-level"]
_SUMMARIES = (FIT_SUMMARY, CONTRAST_SUMMARY)


@dataclass(frozen=True, eq=False)
class FitFolder:
    path: Path
    prefix: str
    """Of its files, with the underscore; empty outside a study."""
    contrasts: dict[str, dict[str, float] | None]
    """Each one's weights by regressor, or None if it has several rows."""
    units: str
    regressors: list[str]
    is_doubtful: bool
    """If it did not converge, or its design may not fit its data."""
    ending: str
    """Of its maps."""
    stored_fit: Path

    @classmethod
    def read(cls, summary_path: Path) -> "FitFolder":
        summary = read_sidecar(summary_path)
        prefix = summary_path.name.removesuffix(FIT_SUMMARY).removesuffix(CONTRAST_SUMMARY)
        try:
            contrasts = {own["name"]: _terms(own, summary) for own in summary["contrasts"]}
            facts = summary["effect_units"], summary["regressors"]
            is_doubtful = bool(reasons_for_doubt(summary["warnings"])) or not summary["converged"]
            ending = MAP_ENDINGS[summary.get("element", "voxel")]
            stored = Path(summary.get("fit_file") or summary_path.with_name(f"{prefix}fit.npz"))
            return cls(summary_path.parent, prefix, contrasts, *facts, is_doubtful, ending, stored)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{summary_path}: this is not the summary of a finished fit. Fit the subject again."
            ) from None

    def __str__(self) -> str:
        return str(self.path / self.prefix.removesuffix("_"))

    @property
    def names(self) -> list[str]:
        """Of the contrasts that a group can take."""
        return [name for name, terms in self.contrasts.items() if terms]

    def map_of(self, contrast: str) -> SubjectMap:
        if contrast not in self.contrasts:
            raise InputError(
                f"{self}: it has no contrast {contrast!r}, but {listing(self.names) or 'none'}. "
                "Correct --from-contrast, or add the contrast with spatialvb contrast."
            )
        if not (terms := self.contrasts[contrast]):
            raise InputError(
                f"{self}: its contrast {contrast!r} has several rows, and so no one effect. Give "
                "--from-contrast a contrast of one row."
            )
        stem = f"{self.prefix}{contrast_prefix(contrast)}stat-raw"
        paths = [
            self.path / f"{stem}{kind}_statmap{self.ending}" for kind in ("effect", "variance")
        ]
        if missing := [path.name for path in paths if not path.is_file()]:
            raise InputError(
                f"{self}: it lacks {missing[0]}, the estimate with no spatial prior. Early "
                "releases did not write it. Fit the subject again."
            )
        effect, variance = map(open_map, paths)
        mean = self.path / f"{self.prefix}mean{self.ending}"
        return SubjectMap(
            name=str(self),
            place=str(self),
            effect=effect,
            variance=variance,
            mean=mean if mean.is_file() else None,
            entities=entities_in(self.prefix) | {"contrast": contrast},
            units=self.units,
            terms=" ".join(f"{weight:+.4g} {name}" for name, weight in sorted(terms.items())),
            fit=self.stored_fit,
        )


def fits_in(folder: Path) -> list[FitFolder]:
    """That of ``fit`` or ``contrast``, or each of one subject of a study."""
    if plain := [folder / name for name in _SUMMARIES if (folder / name).is_file()]:
        return [FitFolder.read(plain[0])]
    found = sorted(
        path for at in ("", "ses-*/") for path in folder.glob(f"{at}sub-*_{FIT_SUMMARY}")
    )
    if not found:
        raise InputError(
            f"{folder}: it holds no {FIT_SUMMARY}. Give the --out folder of spatialvb fit, a "
            "folder from spatialvb bids, or another program's contrast images themselves."
        )
    return each(FitFolder.read, _current(folder, found))


def without_overlap(fits: Sequence[FitFolder], remarks: Remarks) -> list[FitFolder]:
    """A study may hold a model of all a subject's sessions, and also one of each."""
    parts = {own: set(own.prefix.split("_")) for own in fits}
    kept = [own for own in fits if not any(other < parts[own] for other in parts.values())]
    if len(kept) < len(fits):
        remarks.notes.append(
            "Where a subject has a fit of all its runs, those of parts are not used."
        )
    return kept


def doubt_warnings(fits: Sequence[FitFolder]) -> list[str]:
    if not (doubtful := [str(own) for own in fits if own.is_doubtful]):
        return []
    return [
        f"{listing(doubtful, 5)}: the first level did not converge, or doubts that its design "
        "fits the data. Read that report before you use these results."
    ]


def only_contrast(fits: Sequence[FitFolder]) -> str:
    names = list(dict.fromkeys(name for own in fits for name in own.names))
    if not names:
        raise InputError(
            f"{fits[0]}: it has no contrast of one row. Add one to each fit with spatialvb "
            "contrast, and give the folders that it writes."
        )
    if len(names) > 1:
        raise InputError(
            f"{fits[0]}: the fits have the contrasts {listing(names)}. Choose one with "
            "--from-contrast."
        )
    return names[0]


def is_our_result(path: Path) -> bool:
    """Whether a summary beside it lists it. Early releases left no mark in the header."""
    prefix = path.name.partition("contrast-")[0]
    summaries = [path.with_name(prefix + name) for name in (*_SUMMARIES, GROUP_SUMMARY)]
    return any(path.name in _listed_in(own) for own in summaries if own.is_file())


def files_behind(name: str) -> Iterator[Path]:
    """All that may be read for this map or folder, so that a cache can tell when it changes."""
    path = Path(name)
    if path.suffix == ".HEAD" or ".BRIK" in path.suffixes:
        stem = path.name.removesuffix(".HEAD").partition(".BRIK")[0]
        yield from sorted(own for own in path.parent.iterdir() if own.name.startswith(f"{stem}."))
    elif path.is_dir():
        for at in ("", "ses-*/", "sub-*/", "sub-*/ses-*/"):
            yield from sorted([*path.glob(f"{at}*.json"), *path.glob(f"{at}*_stat-raw*")])
        if path.name.startswith(("sub-", "ses-")):
            yield _study_of(path) / "study.json"


def _terms(contrast: dict[str, Any], summary: dict[str, Any]) -> dict[str, float] | None:
    if contrast["multivariate"]:
        return None
    pairs = zip(summary["regressors"], contrast["weights"][0], strict=True)
    return {name: float(weight) for name, weight in pairs if weight}


def _listed_in(summary_path: Path) -> list[str]:
    try:
        summary = read_sidecar(summary_path)
    except InputError:
        return []
    return list(summary.get("files", ())) if "package_version" in summary else []


def _study_of(folder: Path) -> Path:
    home = Path(os.path.realpath(folder))
    return (home.parent if home.name.startswith("ses-") else home).parent


def _current(folder: Path, summaries: list[Path]) -> list[Path]:
    """A subject that failed keeps the files of an earlier command, perhaps of another model."""
    statuses = recorded_statuses(_study_of(folder))
    listed = {path: statuses.get(path.name.removesuffix(f"_{FIT_SUMMARY}")) for path in summaries}
    own = entities_in(summaries[0].name)["sub"]
    is_listed = any(entities_in(prefix).get("sub") == own for prefix in statuses)
    done = [path for path, status in listed.items() if status == DONE or not is_listed]
    if not done or set(listed.values()) - {DONE, None}:
        status = next((one for one in listed.values() if one not in (DONE, None)), "not done")
        raise InputError(
            f"{folder}: the study lists this subject as {status}, so its maps are from an earlier "
            "command. Run the subject again, or leave it out."
        )
    return done
