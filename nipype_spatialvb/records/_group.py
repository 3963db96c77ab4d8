"""The inputs of a group analysis: the subjects' maps, and the group's design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._arrays import Array

if TYPE_CHECKING:
    from ..geometry import Space


@dataclass(frozen=True, eq=False)
class GroupMaps:
    """The unsmoothed estimates of n subjects, at N voxels that any of them may lack."""

    space: "Space"
    effects: Array
    """The estimates, [n, N], in single precision, and NaN where a subject lacks the voxel."""
    variances: Array | None
    """Their variances, [n, N], or None if unknown.

    They are positive wherever there is an effect.
    """
    labels: tuple[str, ...]
    """The name of each map, for tables and messages."""


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """The design of a group analysis, with a row for each of the n maps."""

    columns: tuple[str, ...]
    """The names of the matrix's columns, which contrasts use."""
    matrix: Array
    """The design matrix, [n, columns]."""
    groups: tuple[str, ...] = ()
    """The group of each row, if the groups have variances of their own."""
    source: str = "the group's design"
    """What messages call the design."""
    subjects: tuple[str, ...] = ()
    """The subject of each row, if known. Otherwise a column for each subject may tell."""
