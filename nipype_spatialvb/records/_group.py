"""What goes into a group analysis."""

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
    """[n, N] in single precision, and NaN where a subject lacks the voxel."""
    variances: Array | None
    """Of those estimates, if they are known. Positive wherever there is an effect."""
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class GroupDesign:
    columns: tuple[str, ...]
    matrix: Array
    """[n, columns]."""
    groups: tuple[str, ...] = ()
    """Each subject's group, if the groups have variances of their own."""
    source: str = "the group's design"
    """For messages."""
    subjects: tuple[str, ...] = ()
    """Whose each row is, if that is known. Else a column for each subject may tell."""
