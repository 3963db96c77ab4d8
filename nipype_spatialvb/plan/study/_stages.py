"""The plan of a study: its stages, each of which is run as one workflow."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import Problems
from ...records import GROUP_SUMMARY, DataOptions, Design, DesignOptions, StudyRequest, StudySubject
from ...statsmodel import ModelNode, Review
from ..subject import preview_subject
from ._model_groups import GroupFit
from ._spec import StudySpec


@dataclass(frozen=True, eq=False)
class Stage:
    """A part of a study that is run as one workflow, and written to one folder."""

    name: str
    """The name of its workflow."""
    folder: Path
    node: ModelNode | None
    """The node of a BIDS Stats Model that it stands for, if any."""


@dataclass(frozen=True, eq=False)
class SubjectStage(Stage):
    """A stage that runs the same first-level analysis on each of its `subjects`.

    Under a model file, one of these may be only a run or a session of a participant.
    """

    request: StudyRequest
    subjects: list[StudySubject]
    arguments: dict[str, Any]
    """Keyword arguments for the function that builds one subject's workflow, such as ``method``."""
    options: dict[str, Any]
    """Values that all subjects share. Each sets the inputnode's field of its name, if any."""

    def design_of(self, subject: StudySubject, problems: Problems) -> Design | None:
        """Return the design of `subject`, or None after noting its faults in `problems`."""
        values = self.options | dict(subject.inputs)
        data = DataOptions.from_values(values | {"in_files": values["bold_files"]})
        return preview_subject(data, DesignOptions.from_values(values), problems).design


@dataclass(frozen=True, eq=False)
class PlannedGroup:
    """One group analysis."""

    name: str
    """The name of its workflow."""
    label: str
    """The words that tell it from the others of its stage."""
    folder: Path
    inputs: dict[str, Any]
    """The inputs of `EstimateGroup`."""
    modelled: GroupFit | None = None
    """Its design and the estimates in each row, if a BIDS Stats Model has settled them."""

    @property
    def prefix(self) -> str:
        """The start of each of its files' names."""
        return self.modelled.prefix if self.modelled else ""

    @property
    def summary_file(self) -> Path:
        """The path of its ``group.json``."""
        return self.folder / f"{self.prefix}{GROUP_SUMMARY}"


@dataclass(frozen=True, eq=False)
class GroupStage(Stage):
    """Group analyses that do not depend on each other. A model's node may have none."""

    groups: list[PlannedGroup]


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """Which runs make which fit, and which maps make which group."""

    spec: StudySpec
    review: Review
    """The notes and warnings for the user. Planning the groups again adds to them."""
    subject_stages: list[SubjectStage]
    group_stages: list[GroupStage]
    """The groups as planned before any fit. They are final only if no subject is to be fitted."""
    plan_groups: Callable[[], list[GroupStage]]
    """Plans the groups of the subjects that are done when it is called."""
