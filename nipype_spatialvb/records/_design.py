"""The design of one model over one or more runs."""

from dataclasses import dataclass, field
from typing import Any

from .._arrays import Array


@dataclass(frozen=True, eq=False)
class RunDesign:
    task: Array
    """[scans, K]; zero for a regressor that this run lacks."""
    nuisance: Array
    """[scans, M]."""
    nuisance_names: tuple[str, ...]
    source: str = "design"

    @property
    def n_scans(self) -> int:
        return len(self.task)


@dataclass(frozen=True, eq=False)
class Design:
    """Task regressors are shared by the runs; nuisance regressors belong to one run."""

    regressors: tuple[str, ...]
    runs: tuple[RunDesign, ...]
    aliases: dict[str, Array] = field(default_factory=dict)
    """Names that a contrast may use besides the regressors, with their weights [K]."""
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_ready_made(self) -> bool:
        """Given as a matrix, and not built from events."""
        return "basis" not in self.settings and "stats_model" not in self.settings

    @property
    def naming_advice(self) -> str:
        """Why conditions may be missing, for a message about a name that the design lacks."""
        said = (*self.warnings, *self.notes)
        return next((text for text in said if "--condition-column" in text), "")


def in_cell(regressor: str, cell: str) -> str:
    """Its name where a model gives some runs effects of their own."""
    return f"{regressor} [{cell}]" if cell else regressor
