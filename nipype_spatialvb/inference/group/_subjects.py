"""What each subject adds to a group's result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry import Space
from ...records import Array, Findings, GroupMaps
from .._clusters import Peak
from ._estimates import GroupEstimates

_OUTLIER_NOISE = 3.0
_DRIVING_SHARE = 1 / 3
_MOST_CLUSTERS = 50


@dataclass(frozen=True)
class SubjectRow:
    label: str
    coverage: float
    """The share of the analysed voxels that its map has."""
    noise: float
    """The typical size of its smoothed residuals, where that of the median subject is 1."""
    weight: float
    """At a typical voxel, where the mean subject's is 1."""
    outlier: bool


@dataclass(frozen=True, eq=False)
class ClusterEffects:
    """The clusters were chosen for their large effects, so these means overstate them."""

    cluster: int
    effects: Array
    """Each map's mean over the voxels of the cluster that it has; NaN if it has none."""
    drivers: tuple[str, ...]
    """The subjects without whom the cluster's mean contrast falls by a third or more."""


def subject_rows(maps: GroupMaps, estimates: GroupEstimates, row: Array) -> list[SubjectRow]:
    members = estimates.model(row).members != 0
    noise = estimates.subject_noise(row) @ members
    weights = estimates.pooled(row).typical_weights
    columns = np.isfinite(maps.effects).mean(axis=1), noise, weights / weights.mean() @ members
    return [
        SubjectRow(label, coverage, size, weight, size >= _OUTLIER_NOISE)
        for label, coverage, size, weight in zip(
            maps.labels, *map(np.ndarray.tolist, columns), strict=True
        )
    ]


def cluster_effects(
    maps: GroupMaps,
    estimates: GroupEstimates,
    weights: Array,
    findings: Findings,
    peaks: Sequence[Peak],
) -> list[ClusterEffects]:
    """Of the strongest clusters. Only a contrast of one row has drivers."""
    peaks = [peak for peak in peaks if peak.peak == 1][:_MOST_CLUSTERS]
    if not peaks:
        return []
    model, is_single = estimates.model(weights[0]), len(weights) == 1
    typical = estimates.pooled(weights[0]).typical_weights
    found = []
    for peak, voxels in zip(peaks, _members(maps.space, findings, peaks), strict=True):
        means = _means(model.effects[:, voxels])
        drives = is_single & _drives(model.basis, weights[0] @ model.to_basis, typical, means)
        labels = np.array(maps.labels)[(model.members[drives] != 0).any(axis=0)].tolist()
        found.append(ClusterEffects(peak.cluster, _means(maps.effects[:, voxels]), tuple(labels)))
    return found


def _members(space: Space, findings: Findings, peaks: Sequence[Peak]) -> Iterator[Array]:
    numbers, positions = np.full(space.n_voxels, -1), space.positions()
    is_positive = (findings.effect[0] > 0) | (len(findings.effect) > 1)
    for side in (findings.found & is_positive, findings.found & ~is_positive):
        if side.any():
            numbers[side] = numbers.max() + 1 + space.select(side).connected_sets()
    for peak in peaks:
        voxel = np.square(positions - [peak.x, peak.y, peak.z]).sum(axis=1).argmin()
        yield np.flatnonzero(numbers == numbers[voxel])


def _means(values: Array) -> Array:
    counts = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1, dtype=float) / np.where(counts, counts, np.nan))


def _drives(basis: Array, row: Array, weights: Array, means: Array) -> Array:
    roots = np.sqrt(weights * np.isfinite(means))
    design, values = roots[:, None] * basis, roots * np.nan_to_num(means)
    inverse = np.linalg.pinv(design)
    freedom = np.maximum(1 - np.einsum("np,pn->n", design, inverse), 1e-6)
    losses = row @ inverse * (values - design @ inverse @ values) / freedom
    whole = row @ inverse @ values
    return np.asarray(losses * np.sign(whole) >= _DRIVING_SHARE * abs(whole))
