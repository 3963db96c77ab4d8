"""Pictures of a diffusion prior: its edge weights, local kernels, spectra and eigenmodes.

The prior's covariance is proportional to exp(-τL), for a graph Laplacian L and the *dispersion* τ.
An *eigenmode* is an eigenvector of L. A voxel's *kernel* is the map of how it spreads under that
diffusion, and has nothing to do with compiled kernels.
"""

from typing import Any

import numpy as np

from ..estimators.diffusion import graph_summary_of
from ..geometry import require_volume
from ..records import Array, StoredFit
from ._colours import MAGNITUDE, SIGNED, SIGNED_OVERLAY, ColourScale
from ._grid import upright
from ._mosaic import SIDES, VolumePainter
from ._noise_maps import SLICES
from ._painters import Painter, Picture
from ._plot import Line, Plot, plot
from ._words import structure_name

_MODES_OF_SLICE, _MODES_OF_SURFACE, _MAX_KERNELS = 6, 3, 3
_MODE_SCALE = (-2, 2, "eigenmode, over its RMS", (True, True))
"""The fixed colour scale of eigenmodes, which a few nearly isolated voxels would otherwise set."""


def diffusion_section(stored: StoredFit, painter: Painter) -> dict[str, Any] | None:
    """Gather what diffusion.html.jinja shows of a diffusion prior's graph.

    The result is None unless the fit has such a prior, on a graph with edges.
    """
    fit, space = stored.fit, stored.bold.space
    if fit.method != "diffusion" or fit.settings["prior"] == "shrinkage":
        return None
    is_geodesic = fit.settings["prior"] == "geodesic"
    voxels = map(space.voxel_at, fit.settings.get("kernel_points", ())[:_MAX_KERNELS])
    kernels = [
        _kernel_picture(fit.maps["kernel"][n], voxel, painter) for n, voxel in enumerate(voxels)
    ]
    if is_geodesic and "leastsquares" not in fit.maps:
        return {"has_graph": False, "kernels": kernels}
    part = _most_active_part(stored, painter)
    count = _MODES_OF_SLICE if isinstance(painter, VolumePainter) else _MODES_OF_SURFACE
    if not (graph := graph_summary_of(fit, space, part, count)):
        return None
    scale = ColourScale(MAGNITUDE, 0, 1, "weight, over that of a Euclidean edge")
    section = {
        "has_graph": True,
        "kernels": kernels,
        "weights": painter.mosaic(graph.edge_weights, scale, SLICES) if is_geodesic else None,
        "dispersion": graph.dispersion,
        "spectra": _spectrum_plots(
            graph.ranks, graph.values, graph.dispersion, fit.settings.get("eigenmodes")
        ),
        "mode_values": graph.mode_values.tolist(),
    }
    if isinstance(painter, VolumePainter):
        return section | _modes_of_slice(graph.modes, part, painter)
    scale = ColourScale(SIGNED_OVERLAY, *_MODE_SCALE)
    return section | {
        "modes": [painter.mosaic(mode, scale, SLICES) for mode in graph.modes],
        "part": f"the {structure_name(str(space.structures()[part[0]])) or 'surface'}",
    }


def _most_active_part(stored: StoredFit, painter: Painter) -> Array:
    """Return the voxels of the slice or structure with the largest sum of squared effects.

    Only parts over half the size of the largest count. Eigenmodes are drawn for this part alone,
    since those of a whole brain would take longer than the fit.
    """
    space = stored.bold.space
    if stored.fit.settings["slicewise"]:
        labels = require_volume(space, "--slicewise").indices()[:, 2]
    elif isinstance(painter, VolumePainter):
        labels = painter.grid.places[:, painter.grid.axis]
    else:
        labels = space.structures()
    labels = np.unique(labels, return_inverse=True)[1]
    energies = np.bincount(labels, np.square(stored.fit.mean).sum(axis=0))
    sizes = np.bincount(labels)
    return np.flatnonzero(labels == np.where(2 * sizes > sizes.max(), energies, -1).argmax())


def _kernel_picture(values: Array, voxel: int, painter: Painter) -> tuple[str, Picture]:
    """Return the coordinates of `voxel` as text, and a picture of its kernel `values`, [N]."""
    shares = values / values.max()
    scale = ColourScale(MAGNITUDE, 0, 1, "kernel, over its peak")
    picture = painter.mosaic(np.where(shares > 0.01, shares, np.nan), scale, 1, [voxel])
    return painter.grid.format_position(voxel), picture


def _spectrum_plots(
    ranks: Array, values: Array, dispersion: float, kept: float | None
) -> list[Plot]:
    """Plot the Laplacian's eigenvalues `values`, and the prior variance of their modes, by rank.

    `ranks` go from 0 at the smoothest mode to 1 at the roughest. A line marks `kept`, the share of
    the modes that the prior used, if given.
    """
    curves = {
        "eigenvalue of the Laplacian, λ": values,
        "prior variance of the mode, exp(-τλ)": np.exp(-dispersion * values),
    }
    across, edges = "modes from smoothest to roughest (%)", [100 * kept] if kept else []
    return [
        plot(
            [Line(100 * ranks, curve)],
            across,
            label,
            x_range=(0, 100),
            y_range=(0, curve.max()),
            edges=edges,
        )
        for label, curve in curves.items()
    ]


def _modes_of_slice(modes: Array, part: Array, painter: VolumePainter) -> dict[str, Any]:
    """Draw `modes`, [modes, N], on the one slice that holds the voxels `part`.

    The result has the pictures as ``modes``, with their caption, layout and scale. They get no
    backdrop, since the slices of --slicewise may cross those of the other pictures.
    """
    grid, scale = painter.grid, ColourScale(SIGNED, *_MODE_SCALE)
    places = grid.places[part]
    axis = int(np.flatnonzero(np.ptp(places, axis=0) == 0)[-1])
    plane = grid.numbers.take(places[0, axis], axis)
    width, height = np.delete(grid.voxel_size * grid.numbers.shape, axis)
    pictures = [
        scale.picture(upright(scale.shades(np.where(plane >= 0, mode[plane], np.nan))))
        for mode in modes
    ]
    millimetres = grid.millimetres(places.mean(axis=0))[axis]
    return {
        "modes": pictures,
        "part": f"the slice at {'xyz'[axis]} = {millimetres:g} mm",
        "aspect": float(width / height),
        "sides": SIDES[axis],
        "mode_scale": scale,
    }
