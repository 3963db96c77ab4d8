"""Clusters of a thresholded PPM, with their peaks."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._records.arrays import Array
from .._records.space import Space
from ..spatial._graph import lattice_graph
from ._ppm import PPM

MAX_PEAKS = 3
PEAK_SEPARATION_MM = 8.0


@dataclass(frozen=True)
class Peak:
    """One row of the cluster table; effect and SD are None for a contrast of several rows."""

    cluster: int
    peak: int
    n_voxels: int
    volume_mm3: float
    x: float
    y: float
    z: float
    probability: float
    score: float
    effect: float | None
    sd: float | None


def find_peaks(ppm: PPM, space: Space, probability: float) -> list[Peak]:
    """Face-connected clusters above `probability`, strongest first, with their local maxima."""
    voxels = np.flatnonzero(ppm.probability > probability)
    if not len(voxels):
        return []
    voxels = voxels[np.argsort(-ppm.score[voxels], kind="stable")]
    indices = space.indices()[voxels]
    adjacency = lattice_graph(indices).adjacency
    _, labels = connected_components(adjacency, directed=False)
    is_maximum = np.ones(len(voxels), dtype=bool)
    rows, columns = adjacency.nonzero()
    is_maximum[rows[columns < rows]] = False  # voxels are in order of falling score
    positions = space.positions()[voxels]

    sizes, voxel_volume = np.bincount(labels), abs(np.linalg.det(space.affine[:3, :3]))
    single = len(ppm.effect) == 1
    peaks = []
    for number, chosen in enumerate(_separated(np.flatnonzero(is_maximum), labels, positions), 1):
        for rank, index in enumerate(chosen, 1):
            voxel, size = voxels[index], int(sizes[labels[index]])
            x, y, z = (round(float(value), 2) for value in positions[index])
            peaks.append(
                Peak(
                    cluster=number,
                    peak=rank,
                    n_voxels=size,
                    volume_mm3=round(float(size * voxel_volume), 2),
                    x=x,
                    y=y,
                    z=z,
                    probability=float(ppm.probability[voxel]),
                    score=float(ppm.score[voxel]),
                    effect=float(ppm.effect[0, voxel]) if single else None,
                    sd=float(np.sqrt(ppm.variance[0, voxel])) if single else None,
                )
            )
    return peaks


def _separated(maxima: Array, labels: Array, positions: Array) -> list[list[int]]:
    by_cluster: dict[int, list[int]] = {}
    for index in maxima:
        chosen = by_cluster.setdefault(labels[index], [])
        if len(chosen) < MAX_PEAKS and all(
            np.linalg.norm(positions[index] - positions[other]) >= PEAK_SEPARATION_MM
            for other in chosen
        ):
            chosen.append(index)
    return list(by_cluster.values())
