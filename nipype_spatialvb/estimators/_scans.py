"""Cut each run down to the scans that its likelihood uses."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..blocks import LargeArray
from ..design import nuisance_basis, scored_scans
from ..records import Array, Design


class RunPart(NamedTuple):
    """A run's scored scans, preceded by as many scans as the AR model has lags."""

    series: LargeArray
    """The data, [scans, voxels]."""
    task: Array
    """The task regressors, [scans, regressors]."""
    nuisance: Array
    """An orthonormal basis of the nuisance regressors, [scans, rank]."""


class ScoredScans:
    """The choice of the scan at which each run's likelihood starts.

    The likelihood is conditioned on at least the first `ar_order` or `conditioned_scans` scans,
    whichever is more.

    Attributes
    ----------
    first
        The index of each run's first scored scan.
    notes
        A sentence for each run that starts later than that, because of its nuisance regressors.
    """

    def __init__(self, design: Design, ar_order: int, conditioned_scans: int = 0) -> None:
        self._design, self._order = design, ar_order
        n_lags = max(ar_order, conditioned_scans)
        self.first = scored_scans(design, n_lags, ar_order)
        self.notes = tuple(
            f"{run.source}: the likelihood starts at scan {first + 1}, because nuisance regressors "
            "single out scans before it."
            for run, first in zip(design.runs, self.first, strict=True)
            if first > n_lags
        )

    def cut(self, series: Iterable[LargeArray]) -> Iterator[RunPart]:
        """Yield the part of each run that is used, given each run's series, [scans, voxels]."""
        for values, run, first in zip(series, self._design.runs, self.first, strict=True):
            used = slice(first - self._order, None)
            yield RunPart(values[used], run.task[used], nuisance_basis(run, first, self._order))
