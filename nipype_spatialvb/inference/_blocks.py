"""Log evidences split into nearly independent blocks of space or time, for resampling."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse

from ..blocks import LargeArray
from ..design import nuisance_basis
from ..geometry import Space
from ..records import Array, Design, Fit
from ._models import evidence_of

_ENOUGH_BLOCKS = 40
"""Where there is room for more blocks than this, the blocks are made larger instead."""
_NARROWEST_MM, _SHORTEST_SECONDS = 15.0, 30.0
_LENGTHS_PER_CUBE = 6
"""A cube's least width, as a multiple of the correlation length between voxels."""


@dataclass(frozen=True, eq=False)
class EvidenceBlocks:
    """The log evidences of rival models, split among nearly independent blocks of the data."""

    shares: Array
    """Each block's share of each log evidence, [models, blocks]. A row adds up to the whole."""
    sizes: Array
    """The number of voxels or scans in each block, [blocks]."""
    description: str
    """What the blocks are, in the plural, as in ``cubes of 15 mm``."""

    @property
    def count(self) -> int:
        """The effective number of blocks, in which small ones count for less than one."""
        return _effective_count(self.sizes)


def blocks_of_space(space: Space, contributions: Array) -> EvidenceBlocks:
    """Sum the voxels' shares of each model's log evidence within cubes that tile the mask.

    `contributions` is [models, N], for at least two models. The cubes are at least 15 mm wide, and
    wider if the best model's lead over the second is smooth in space, or if there are many.
    """
    second, best = np.argsort(contributions.sum(axis=1))[-2:]
    correlation_mm = _correlation_length(space, contributions[best] - contributions[second])
    width = ceil(max(_NARROWEST_MM, _LENGTHS_PER_CUBE * correlation_mm))
    positions = space.positions()
    offsets = positions - positions.min(axis=0) + 1e-3  # so that rounding cannot move a voxel
    labels = _cube_labels(offsets, width)
    while (
        _effective_count(np.bincount(wider := _cube_labels(offsets, ceil(1.1 * width))))
        >= _ENOUGH_BLOCKS
    ):
        labels, width = wider, ceil(1.1 * width)
    shares = np.array([np.bincount(labels, model_shares) for model_shares in contributions])
    return EvidenceBlocks(shares, np.bincount(labels), f"cubes of {width} mm")


def blocks_of_time(
    models: Iterable[tuple[Fit, Design, Iterable[LargeArray]]], trs: Sequence[float]
) -> EvidenceBlocks:
    """Split each model's log evidence among stretches of scans, each with all the voxels.

    `models` gives each fit with its design and its runs' series, [scans, N]. `trs` has each run's
    repetition time in seconds. A stretch lies within one run, and lasts about 30 s or more.
    """
    rows = []
    for fit, design, series in models:
        runs = [
            _scan_log_likelihoods(fit, design, values, number)
            for number, values in enumerate(series)
        ]
        seconds = np.array([len(run) * tr for run, tr in zip(runs, trs, strict=True)])
        length = max(_SHORTEST_SECONDS, seconds.sum() / _ENOUGH_BLOCKS)
        counts = np.clip((seconds / length + 1e-6).astype(int), 1, list(map(len, runs)))
        parts = [
            stretch for pair in zip(runs, counts, strict=True) for stretch in np.array_split(*pair)
        ]
        scores, sizes = (
            np.array([stretch.sum() for stretch in parts]),
            np.array(list(map(len, parts))),
        )
        # The rest of the evidence, mostly the model's complexity, belongs to no scan.
        rows.append(scores + (evidence_of(fit).total - scores.sum()) * sizes / sizes.sum())
    return EvidenceBlocks(np.array(rows), sizes, f"stretches of {seconds.sum() / len(sizes):.0f} s")


def _effective_count(sizes: Array) -> int:
    """Return Kish's effective number of blocks, so that slivers at the border count for little."""
    return round(float(sizes.sum() ** 2 / np.square(sizes, dtype=float).sum()))


def _cube_labels(offsets: Array, width: float) -> Array:
    """Number each voxel's cube from 0, given `offsets` [N, 3] from the corner and `width` in mm."""
    cells = (offsets // width).astype(np.int64)
    codes = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    return np.unique(codes, return_inverse=True)[1]


def _correlation_length(space: Space, values: Array) -> float:
    """Return the SD in mm of the Gaussian that has the map's correlation between neighbours.

    It is 0 if no voxel has a neighbour, or if `values` are constant.
    """
    edges = sparse.triu(space.graph().adjacency, format="coo")
    if not edges.nnz:
        return 0.0
    # Use ranks, since a few strong voxels would otherwise decide the correlation.
    ranks = np.searchsorted(np.sort(values), values).astype(float)
    if not ranks.any():
        return 0.0
    correlation = 1 - np.mean((ranks[edges.row] - ranks[edges.col]) ** 2) / (2 * ranks.var())
    positions = space.positions()
    square = np.mean(np.sum((positions[edges.row] - positions[edges.col]) ** 2, axis=1))
    return float(np.sqrt(square / (-2 * np.log(np.clip(correlation, 1e-9, 0.999)))))


def _scan_log_likelihoods(fit: Fit, design: Design, values: LargeArray, number: int) -> Array:
    """Return each scored scan's log-likelihood at the posterior means, less a constant.

    `values` is the series of the run with index `number`, [scans, N]. The voxels are summed over.
    """
    from ..noise import whiten  # slow to import

    run, first, lags = design.runs[number], fit.first_scans[number], fit.ar_coefficients[number]
    order, precision = len(lags), fit.noise_precision[number]
    residuals = (np.asarray(values) - run.task @ fit.mean)[first - order :]
    nuisance = nuisance_basis(run, first, order)
    residuals -= nuisance @ (nuisance.T @ residuals)
    innovations = whiten(residuals, lags)
    return np.asarray((np.log(precision).sum() - innovations**2 @ precision) / 2)
