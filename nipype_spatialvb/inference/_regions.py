"""The mean effect in a region, from the unsmoothed estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from ..records import Array
from ._raw import Estimates


@dataclass(frozen=True)
class RegionRow:
    """One row of a contrast's ``regions.tsv``."""

    region: str
    row: int
    """Of the contrast."""
    n_voxels: int
    effect: float
    lower: float
    upper: float
    """With `lower`, the 95 % interval."""
    probability: float
    """That the mean effect exceeds the effect threshold."""
    negligible: float | None
    """The probability that it is within the threshold of zero; None if the threshold is zero."""


def region_rows(
    raw: Estimates, weights: Array, regions: Mapping[str, Array], threshold: float, seed: int = 0
) -> Iterator[RegionRow]:
    """The mean has a flat prior. The null images give its variance, so its posterior is a t."""
    rng = np.random.default_rng(seed)
    for number, (row, effect, variance) in enumerate(
        zip(weights, *raw.maps(weights), strict=True), 1
    ):
        nulls, errors = raw.null_images(row, rng), np.sqrt(variance)
        freedom = nulls.degrees_of_freedom
        for name, inside in regions.items():
            size, mean = int(np.count_nonzero(inside)), float(effect[inside].mean())
            sd = max(float(np.linalg.norm(nulls.images[:, inside] @ errors[inside])) / size, 1e-300)
            reach = float(stdtrit(freedom, 0.975)) * sd
            limits = np.array([threshold, -abs(threshold), abs(threshold)])
            above = stdtr(freedom, (mean - limits) / sd).tolist()
            negligible = above[1] - above[2] if threshold else None
            yield RegionRow(
                name, number, size, mean, mean - reach, mean + reach, above[0], negligible
            )
