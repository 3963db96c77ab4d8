"""Summarise a fit's graph for the report, as in figures 4 and 5 of Harrison et al. 2008."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from ...geometry import Graph, Space, require_volume
from ...records import Array, Fit
from ._spectrum import ChebyshevSpectrum
from ._weights import weighted_laplacian

_MIN_EDGE_WEIGHT = 1e-3
"""Lighter edges are left out of the modes, or each voxel that they cut off would be one."""
_DENSE_LIMIT, _EXACT_SPECTRUM_LIMIT = 200, 1500


class GraphSummary(NamedTuple):
    """The edge weights, smoothest eigenmodes and spectrum of a diffusion prior's graph."""

    edge_weights: Array
    """The weight of each voxel's edges over their Euclidean weight, [voxels]; NaN without edges."""
    modes: Array
    """The chosen part's smoothest modes after the constant, [modes, voxels], with RMS 1 there."""
    mode_values: Array
    """The eigenvalues of those modes."""
    ranks: Array
    """Shares of all the modes of the model that holds the chosen part, rising to 1."""
    values: Array
    """The eigenvalue of that model's Laplacian at each of the `ranks`."""
    dispersion: float
    """The diffusion time tau of that model."""


def summarise_graph(fit: Fit, space: Space, part: Array, n_modes: int) -> GraphSummary | None:
    """Rebuild the graph of a diffusion `fit`, and compute its edge weights, modes and spectrum.

    `part` has the indices of the voxels on which to find `n_modes` modes, all within one model. The
    result is None if that model's graph has no edges.
    """
    models = [np.arange(space.n_voxels)]
    if fit.settings["slicewise"]:
        models = list(require_volume(space, "--slicewise").slices().values())
    images, weights = fit.maps.get("leastsquares"), np.full(space.n_voxels, np.nan)
    for voxels, dispersion in zip(models, fit.hyperparameters["dispersion"].ravel(), strict=True):
        model_space = space.select(voxels)
        laplacian = euclidean = weighted_laplacian(model_space, None)
        if images is not None and len(voxels) > 1:
            laplacian = weighted_laplacian(model_space, images[:, voxels])
        joined = euclidean.diagonal() > 0
        weights[voxels[joined]] = laplacian.diagonal()[joined] / euclidean.diagonal()[joined]
        if part[0] in voxels:
            chosen = laplacian, model_space, np.searchsorted(voxels, part), float(dispersion)
    laplacian, model_space, places, dispersion = chosen
    if not dispersion:
        return None
    mode_values, part_modes = smoothest_modes(laplacian[places][:, places], n_modes)
    modes = np.zeros((len(part_modes), space.n_voxels))
    modes[:, part] = part_modes
    return GraphSummary(
        weights, modes, mode_values, *spectrum_of(laplacian, model_space), dispersion
    )


def smoothest_modes(laplacian: sparse.csr_array, count: int) -> tuple[Array, Array]:
    """Return up to `count` of the lowest eigenvalues after 0, and their modes, [modes, voxels].

    `laplacian` may be a block of a larger one. The modes are those of the largest connected set of
    its edges, and are 0 elsewhere. Each has an RMS of 1 and a positive peak.
    """
    edges = sparse.csr_array(-laplacian.multiply(laplacian < -_MIN_EDGE_WEIGHT))
    labels = connected_components(edges, directed=False)[1]
    members = np.flatnonzero(labels == np.bincount(labels).argmax())
    matrix = Graph(edges[members][:, members], 1).laplacian()
    if len(members) <= _DENSE_LIMIT:
        values, vectors = linalg.eigh(matrix.toarray())
    else:
        start = np.random.default_rng(0).normal(size=len(members))
        values, vectors = eigsh(matrix.tocsc(), count + 1, sigma=-1e-6, v0=start)
    order = np.argsort(values)[1 : count + 1]
    modes = np.zeros((len(order), len(labels)))
    modes[:, members] = vectors[:, order].T
    signs = np.sign(np.take_along_axis(modes, np.abs(modes).argmax(axis=1)[:, None], axis=1))
    return values[order], modes * signs * np.sqrt(len(labels))


def spectrum_of(laplacian: sparse.csr_array, space: Space) -> tuple[Array, Array]:
    """Return the cumulative spectrum: shares of all the modes, and the eigenvalue at each share.

    It is exact for a small graph, and is otherwise estimated from random probes.
    """
    size = space.n_voxels
    if size <= _EXACT_SPECTRUM_LIMIT:
        return np.arange(1, size + 1) / size, np.maximum(linalg.eigvalsh(laplacian.toarray()), 0)
    spectrum = ChebyshevSpectrum(laplacian, np.zeros((1, size)), space, seed=0, rough=True)
    below = np.cumsum(spectrum.counts) - spectrum.counts / 2
    return np.clip(np.maximum.accumulate(below) / size, 0, 1), spectrum.nodes
