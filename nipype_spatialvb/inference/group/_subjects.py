"""Diagnostics of a group's subjects: their noise, their weights and their part in each cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry import Space
from ...records import Array, Findings, GroupMaps
from .._clusters import Peak
from ._estimates import GroupEstimates

_OUTLIER_NOISE = 3.0
"""A subject is an outlier if its noise is at least this many times the median subject's."""
_DRIVING_SHARE = 1 / 3
"""A subject drives a cluster that loses at least this share of its effect without the subject."""
_DRIVING_RATIO = 3
"""That loss must also be this many times the median one, or all would drive a faint cluster."""
_MOST_CLUSTERS = 50


@dataclass(frozen=True)
class SubjectRow:
    """The coverage, noise and weight of one map in a group analysis."""

    label: str
    coverage: float
    """The share of the analysed voxels that its map has."""
    noise: float
    """The typical size of its smoothed residuals, where that of the median subject is 1."""
    weight: float
    """Its weight at a typical voxel, where that of the mean subject is 1."""
    outlier: bool
    """Whether `noise` is so high that the user should look at the map."""


@dataclass(frozen=True, eq=False)
class ClusterEffects:
    """Each map's mean effect in one cluster of findings, and the subjects who drive it.

    The clusters were chosen for their large effects, so these means overstate them.
    """

    cluster: int
    """The cluster's number in the table of findings."""
    effects: Array
    """Each map's mean over the voxels of the cluster that it has; NaN if it has none."""
    drivers: tuple[str, ...]
    """The subjects without whom the cluster's mean contrast falls by a third or more."""


def subject_rows(maps: GroupMaps, estimates: GroupEstimates, row: Array) -> list[SubjectRow]:
    """Return the coverage, noise and weight of each map, in the model of the contrast `row`."""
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
    """Return each map's mean effect in the strongest clusters of `findings`, up to 50 of them.

    `weights` is the contrast, [rows, columns], and `peaks` are from `finding_peaks`. Only a
    contrast of one row has drivers.
    """
    peaks = [peak for peak in peaks if peak.peak == 1][:_MOST_CLUSTERS]
    if not peaks:
        return []
    model, is_single = estimates.model(weights[0]), len(weights) == 1
    typical = estimates.pooled(weights[0]).typical_weights
    found = []
    for peak, voxels in zip(peaks, _cluster_voxels(maps.space, findings, peaks), strict=True):
        means = _finite_means(model.effects[:, voxels])
        drives = is_single & _driving_observations(
            model.basis, weights[0] @ model.to_basis, typical, means
        )
        labels = np.array(maps.labels)[(model.members[drives] != 0).any(axis=0)].tolist()
        found.append(
            ClusterEffects(peak.cluster, _finite_means(maps.effects[:, voxels]), tuple(labels))
        )
    return found


def _cluster_voxels(space: Space, findings: Findings, peaks: Sequence[Peak]) -> Iterator[Array]:
    """Yield, for each of the `peaks`, the indices of the voxels in its cluster of findings."""
    numbers, positions = np.full(space.n_voxels, -1), space.positions()
    is_positive = (findings.effect[0] > 0) | (len(findings.effect) > 1)
    for side in (findings.found & is_positive, findings.found & ~is_positive):
        if side.any():
            numbers[side] = numbers.max() + 1 + space.select(side).connected_sets()
    for peak in peaks:
        voxel = np.square(positions - [peak.x, peak.y, peak.z]).sum(axis=1).argmin()
        yield np.flatnonzero(numbers == numbers[voxel])


def _finite_means(values: Array) -> Array:
    """Return the mean of each row of `values` over its finite entries, or NaN if it has none."""
    counts = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1, dtype=float) / np.where(counts, counts, np.nan))


def _driving_observations(basis: Array, row: Array, weights: Array, means: Array) -> Array:
    """Flag the observations, [n], without which a cluster would lose much of its effect.

    The effect is `row`, [p], of the regression of the cluster's `means` on `basis`, [n, p], with
    these `weights`. Each loss is the exact change from leaving one observation out.
    """
    roots = np.sqrt(weights * np.isfinite(means))
    design, values = roots[:, None] * basis, roots * np.nan_to_num(means)
    inverse = np.linalg.pinv(design)
    freedom = np.maximum(1 - np.einsum("np,pn->n", design, inverse), 1e-6)
    losses = row @ inverse * (values - design @ inverse @ values) / freedom
    whole = row @ inverse @ values
    least = max(_DRIVING_SHARE * abs(whole), _DRIVING_RATIO * np.median(np.abs(losses)))
    return np.asarray(losses * np.sign(whole) >= least)
