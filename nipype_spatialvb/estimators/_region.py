"""Clusters of interest: models of a region's time series, apart from the rest of the brain."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from .._records.arrays import Array
from .._records.design import Design
from .._records.fit import Fit
from .._records.settings import REGION_SUMMARIES, VBSettings, check_choice
from ..design._rank import nuisance_basis
from ._vb.estimate import estimate_vb


@dataclass(frozen=True, eq=False)
class Region:
    series: list[Array]
    indices: Array

    def fit(self, design: Design, settings: VBSettings, summary: str = REGION_SUMMARIES[0]) -> Fit:
        """With a `summary` other than ``voxels``, of one time series that stands for them all."""
        check_choice("region summary", summary, REGION_SUMMARIES)
        if summary == "voxels":
            return estimate_vb(self.series, design, self.indices, settings)
        weights = np.ones(len(self.indices)) if summary == "mean" else self._first_component(design)
        weights = weights / np.linalg.norm(weights) / np.sqrt(len(weights))
        series = [values @ weights[:, None] for values in self.series]
        return estimate_vb(series, design, self.indices[:1], settings)

    def _first_component(self, design: Design) -> Array:
        bases = [nuisance_basis(run, 0) for run in design.runs]
        cleaned = [y - z @ (z.T @ y) for y, z in zip(self.series, bases, strict=True)]
        weights = np.linalg.svd(np.vstack(cleaned), full_matrices=False)[2][0]
        return np.asarray(np.copysign(1, weights.sum()) * weights)


def cut_regions(
    series: Iterable[Array], indices: Array, members: Mapping[str, Array]
) -> dict[str, Region]:
    regions = {name: Region([], indices[inside]) for name, inside in members.items()}
    for values in series:
        for name, inside in members.items():
            regions[name].series.append(values[:, inside])
    return regions
