"""A study's subjects, and how the analysis of each ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

SUMMARY_NAMES = {
    "first-level": "fit.json",
    "anova": "anova.json",
    "bases": "bases.json",
    "noise": "compare.json",
}
ANALYSES = tuple(SUMMARY_NAMES)
LEVELS = ("participant", "group")
CONTRAST_SUMMARY = "contrast.json"
"""That of ``spatialvb contrast``, which is no analysis of a study."""
DONE, FAILED, UNFINISHED = "done", "failed", "unfinished"


@dataclass(frozen=True)
class StudySubject:
    label: str
    task: str
    prefix: str
    """Of its results: the BIDS entities that its runs share."""
    session: str | None = None
    """If all its runs are of one."""
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """Fields of a workflow's inputnode."""
    warnings: tuple[str, ...] = ()
    problem: str | None = None
    """Why it cannot be analysed."""
    run_prefixes: tuple[str, ...] = ()
    """The entities of each run's own image."""

    @property
    def participant_id(self) -> str:
        return f"sub-{self.label}"

    @property
    def folder(self) -> str:
        return self.participant_id + (f"/ses-{self.session}" if self.session else "")

    def __str__(self) -> str:
        """Nipype names the working folder after this."""
        return self.prefix


@dataclass(frozen=True)
class StudyRequest:
    """What one command asks of a study."""

    analysis: str
    sources: tuple[str, str]
    """The raw dataset and its derivatives."""
    filters: dict[str, list[str]]


@dataclass(frozen=True)
class Status:
    """A row of ``subjects.tsv``. The report's path is relative to the output folder."""

    participant_id: str
    task: str
    status: str
    n_runs: int
    prefix: str
    method: str | None = None
    report: str | None = None
    confounds: str | None = None
    warnings: str | None = None
    cause: str | None = None
    session: str | None = None
    """If all its runs are of one."""
    skipped_contrasts: str | None = None
    doubts: str | None = None
    """That the design fits the data."""

    @property
    def folder(self) -> str:
        return self.participant_id + (f"/ses-{self.session}" if self.session else "")

    @property
    def other_warnings(self) -> str:
        """Than the doubts, which `warnings` starts with."""
        return (self.warnings or "").removeprefix(self.doubts or "").strip()


def hemisphere_of(prefix: str) -> str:
    """As in ``hemi-L``, if the results with this prefix are of one."""
    return next((part for part in prefix.split("_") if part.startswith("hemi-")), "")


def units_of(subjects: Sequence[StudySubject]) -> str:
    """What a count of them counts."""
    sides = {(own.label, hemisphere_of(own.prefix)) for own in subjects}
    if len(sides) < len(subjects):
        return "fits"
    return "hemispheres" if hemisphere_of(subjects[0].prefix) else "subjects"


def gap_warnings(skipped: Mapping[str, str]) -> list[str]:
    """`skipped` has the reason by each contrast's name."""
    return [f"The contrast {name!r} was not estimated: {why}." for name, why in skipped.items()]
