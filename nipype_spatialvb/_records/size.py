"""The size of one subject's analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

from .bold import RunInfo
from .design import Design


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

    @classmethod
    def of(cls, grid: tuple[int, ...], n_voxels: int, runs: Sequence[RunInfo]) -> "Size":
        return cls(n_voxels, n_voxels, prod(grid), prod(grid[:2]), tuple(r.n_scans for r in runs))

    def with_design(self, design: Design) -> "Size":
        n_nuisance = max(run.nuisance.shape[1] for run in design.runs)
        return replace(self, n_regressors=len(design.regressors), n_nuisance=n_nuisance)
