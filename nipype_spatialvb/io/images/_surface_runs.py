"""Runs on a surface: whether they belong together, and their space and mask."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._errors import InputError, Problems, each, listing
from ...records import Array, DataOptions, OpenedRuns
from ..files import Source
from ..surfaces import Layout, SurfaceFile, file_rows, open_surface_file, read_meshes
from ._masks import as_mask

ALL_VERTICES = "none"
"""The mask's source, if none is given."""


def open_surface_run(path: Source) -> SurfaceFile:
    run = open_surface_file(path)
    if run.kind not in ("series", "") or len(run.maps) < 2:
        held = f"maps of {run.kind}" if run.kind not in ("series", "") else "a single map"
        raise InputError(
            f"{path}: it holds {held}, not a time series. Give each run as one .dtseries.nii or "
            ".func.gii."
        )
    return run


def on_surface(
    paths: Sequence[Source], images: Sequence[object], masks: Sequence[Source], options: DataOptions
) -> OpenedRuns:
    """All but the runs' timing."""
    runs = _alike(paths, images)
    if options.resample_mask:
        raise InputError("--resample-mask is only for volumes. Leave it out.")
    named = next((own for own in runs if own.layout.models[0].structure), runs[0])
    with Problems() as problems:
        with problems.noted():
            sheets, warnings = read_meshes(options.surface, named.layout, named.name)
            whole = named.layout.space(sheets)
        layout = named.layout if problems.found else Layout.of(whole)
        found = each(partial(surface_mask, layout), masks)
    mask = np.all([np.ones(layout.n_rows, bool), *(own for own, _ in found)], axis=0)
    if not mask.any():
        raise InputError(
            f"{listing(map(str, masks))}: no vertex is in all these masks. Check them."
        )
    return OpenedRuns(
        whole=whole,
        mask=whole.to_values(mask),
        runs=(),
        mask_source=", ".join(map(str, masks)) or ALL_VERTICES,
        readers=[partial(own.read, file_rows(whole)) for own in runs],
        notes=tuple(text for _, notes in found for text in notes),
        warnings=tuple(warnings),
        surfaces=tuple(map(str, options.surface)),
    )


def surface_mask(layout: Layout, path: Source) -> tuple[Array, tuple[str, ...]]:
    """A flag for each row of `layout`, with notes."""
    return as_mask(path, single_map(path).values_on(layout)[0])


def single_map(path: Source) -> SurfaceFile:
    if len((file := open_surface_file(path)).maps) > 1:
        raise InputError(
            f"{path}: it holds {len(file.maps)} maps. Give a file of one, as from wb_command "
            "-cifti-merge or -metric-merge with -column."
        )
    return file


def _alike(paths: Sequence[Source], images: Sequence[object]) -> list[SurfaceFile]:
    runs = [own for own in images if isinstance(own, SurfaceFile)]
    for path, image in zip(paths, images, strict=True):
        if not isinstance(image, SurfaceFile):
            raise InputError(
                f"{path}: it is a volume, but {runs[0].name} is on a surface. Give all runs in one "
                "format."
            )
    sides = {own.layout.models[0].structure: own for own in runs if len(own.layout.models) == 1}
    if len(named := [own.name for side, own in sides.items() if side]) > 1:
        raise InputError(
            f"{named[0]} and {named[1]} are of different hemispheres, and so are not runs of one "
            "model. Fit each hemisphere on its own, or join them with wb_command "
            "-cifti-create-dense-timeseries."
        )
    for own in runs[1:]:
        if not own.layout.equals(runs[0].layout):
            ours, theirs = own.layout.describe(), runs[0].layout.describe()
            raise InputError(
                f"{own.name}: it has {ours}, but {runs[0].name} has "
                f"{'others, or has them in another order' if ours == theirs else theirs}. Give all "
                "runs in one format, with the same vertices and voxels."
            )
    return runs
