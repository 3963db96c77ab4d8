"""The size of one subject's analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ._bold import RunInfo
from ._design import Design

if TYPE_CHECKING:
    from ..geometry import Space


@dataclass(frozen=True)
class Size:
    """The defaults, two runs of a 2 mm brain, serve where the images do not exist yet."""

    n_voxels: int = 250_000
    n_read: int = 250_000
    """More than `n_voxels` if the mask has yet to be found."""
    n_grid: int = 1_100_000
    n_plane: int = 11_000
    """Of the grid's voxels, those in one slice."""
    scans: tuple[int, ...] = (300, 300)
    n_regressors: int = 10
    n_nuisance: int = 20
    """Of the run that has most."""
    reading_bytes: int = 0
    """What the reader of surface data holds, besides the series."""

    @classmethod
    def of(cls, space: "Space", runs: Sequence[RunInfo]) -> "Size":
        n_voxels, scans = space.n_voxels, tuple(run.n_scans for run in runs)
        return cls(n_voxels, n_voxels, space.whole().n_voxels, space.slice_capacity, scans)

    def with_design(self, design: Design) -> "Size":
        n_nuisance = max(run.nuisance.shape[1] for run in design.runs)
        return replace(self, n_regressors=len(design.regressors), n_nuisance=n_nuisance)
