"""The report of a group."""

from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..analysis import GroupAnalysis
from ..geometry import Anatomy, Space, Volume
from ..io.group import GroupData, group_summary
from ..records import Array
from ._backdrop import Backdrop
from ._colours import MAGNITUDE, ColourScale
from ._contrast import contrast_section
from ._design import matrix_panel
from ._fit import MAX_BYTES
from ._grid import Grid
from ._html import render
from ._methods_group import group_methods
from ._mosaic import Slicer
from ._noise_maps import SLICES
from ._painters import Painter, backdrop_warnings
from ._subject_plots import subject_plots
from ._surfaces import Surfaces
from ._viewer import ViewerData

_PEAKS = 25
_MAX_COLUMNS_IN_TABLE = 8
_OUTLINE_MM = 7
_UNKNOWN_SPACE = "the space of the maps"


def render_group(
    data: GroupData, found: GroupAnalysis, graph: str | None = None, anatomy: Anatomy | None = None
) -> str:
    """`graph` is that of the workflow, in DOT."""
    summary, design = group_summary(data, found), data.plan.design
    slicer, wider = _painters(data, found.space, anatomy)
    between = _spread_scale(found.between_sd, f"SD between subjects ({summary['effect_units']})")
    viewer, contrasts = ViewerData(slicer, MAX_BYTES), []
    maps = {
        "between": slicer.mosaic(found.between_sd, between, SLICES),
        "coverage": wider.mosaic(found.coverage, ColourScale(MAGNITUDE, 0, 1, "share"), SLICES),
    }
    for own, told in zip(found.contrasts, summary["contrasts"], strict=True):
        section = contrast_section(
            own.result, design.columns, told["effect_units"], slicer, viewer, _PEAKS
        )
        plots = subject_plots(data.plan, found, own)
        contrasts.append(told | section | {"plots": plots, "n_plotted": len(plots)})
    page = partial(
        render,
        "group",
        graph,
        found.space.noun,
        summary=summary,
        warnings=[*summary["warnings"], *backdrop_warnings(slicer, found.space, anatomy)],
        anatomy=anatomy and anatomy.source,
        slicer=slicer,
        contrasts=contrasts,
        maps=maps,
        design=_design_section(data),
        methods=group_methods(summary, found.space),
    )
    room = MAX_BYTES - len(page(viewer=None).encode(errors="replace"))
    return page(viewer=viewer.within(room))


def _painters(data: GroupData, space: Space, anatomy: Anatomy | None) -> tuple[Painter, Painter]:
    """Of the analysed `space`, and of all that any subject has."""
    if not isinstance(space, Volume):
        surfaces = Surfaces(space, anatomy)
        return surfaces, surfaces.widened(data.maps.space)
    covered = data.maps.space.grid("The report")
    under = _outline(covered) if data.mean_image is None else data.mean_image
    name = "the outline of the maps" if data.mean_image is None else "the subjects' mean image"

    def slicer_of(own: Volume) -> Slicer:
        grid = Grid(own, under, _UNKNOWN_SPACE, framing=covered.mask)
        return Slicer(grid, Backdrop(grid, anatomy, name))

    slicer, wider = slicer_of(space), slicer_of(covered)
    wider.backdrops = slicer.backdrops  # their grids are cut alike
    return slicer, wider


def _outline(space: Volume) -> Array:
    """A bright rim around an even grey, so that no shading can pass for anatomy."""
    margins = [(1, 1) if length > 1 else (0, 0) for length in space.mask.shape]
    depth = distance_transform_edt(np.pad(space.mask, margins), sampling=space.voxel_size)
    depth = depth[tuple(slice(low, -high or None) for low, high in margins)]
    return np.asarray(space.mask * (1 - 0.35 * np.minimum(depth / _OUTLINE_MM, 1)), np.float32)


def _spread_scale(values: Array, label: str) -> ColourScale:
    high = float(f"{np.percentile(values, 99):.2g}") or 1.0
    return ColourScale(MAGNITUDE, 0, high, label, (False, bool(values.max() > high)))


def _design_section(data: GroupData) -> dict[str, Any]:
    """A design of few columns stands in the table of subjects."""
    design = data.plan.design
    if len(design.columns) > _MAX_COLUMNS_IN_TABLE:
        return {"columns": (), "panel": matrix_panel("", design.columns, [design.matrix], 1)}
    return {"columns": design.columns, "panel": None}
