"""The record of which maps a group analysis reads, and with which design and options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...geometry import Space
from ...records import GroupDesign, GroupDesignOptions, GroupOptions
from ..images import MapImage
from ._maps import Observation, Remarks, SubjectMap

_UNKNOWN_UNITS = "map units"


@dataclass(frozen=True, eq=False)
class GroupPlan:
    observations: list[Observation]
    design: GroupDesign
    covariates: Mapping[str, Sequence[float] | Sequence[str]]
    """By the design's column, each subject's value as the table has it."""
    options: GroupOptions
    """With the design's own contrasts, if none was given."""
    design_options: GroupDesignOptions
    mask: MapImage | None
    remarks: Remarks
    whole: Space
    """Every voxel or vertex of the maps."""
    surfaces: Sequence[str] = ()
    """The meshes that were given."""
    stats_model: Mapping[str, str] | None = None
    """Which node of which file gave the design."""

    @property
    def maps(self) -> list[SubjectMap]:
        return [own for row in self.observations for own in row.maps]

    @property
    def first(self) -> MapImage:
        """The results are on its grid."""
        return self.maps[0].effect

    @property
    def n_subjects(self) -> int:
        return len({own.subject or own for own in self.maps})

    @property
    def units(self) -> str:
        units = {own.units for own in self.maps}
        return (units.pop() if len(units) == 1 else None) or _UNKNOWN_UNITS

    @property
    def from_contrast(self) -> str | None:
        names = {own.entities.get("contrast") for own in self.maps}
        return names.pop() if len(names) == 1 else None
