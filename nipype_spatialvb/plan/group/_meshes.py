"""The space of a group's maps on a surface: with the meshes given, or those of the fits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Sheet, Space
from ...io.group import Remarks, SubjectMap
from ...io.images import SurfaceMap
from ...io.store import sheets_of_fit
from ...io.surfaces import read_meshes, sheets_of


def space_of(maps: Sequence[SubjectMap], meshes: Sequence[Any], remarks: Remarks) -> Space:
    """Return the space of `maps` before any mask, with every voxel or vertex.

    A surface takes its geometry from the files in `meshes`. If there are none, it takes the mean of
    the meshes on which the maps were fitted.
    """
    if not isinstance(first := maps[0].effect, SurfaceMap):
        if meshes:
            raise InputError(
                f"{first.name}: it is a volume, and takes no mesh. Leave out --surface."
            )
        return first.grid()
    named = next((m.effect for m in maps if m.effect.image.layout.models[0].structure), first)
    layout, fits = named.image.layout, [subject_map for subject_map in maps if subject_map.fit]
    if fits and not meshes:
        return layout.space(_mean_sheets(fits, remarks))
    sheets, warnings = read_meshes(meshes, layout, named.name)
    remarks.warnings += warnings
    return layout.space(sheets)


def _mean_sheets(maps: Sequence[SubjectMap], remarks: Remarks) -> dict[str, Sheet]:
    """Return the mean of the meshes of the maps' fits, by structure. Their triangles must agree."""
    first = _sheets(maps[0])
    shifts = [np.zeros(base.coordinates.shape) for base in first.values()]
    for other in maps[1:]:
        for shift, base, sheet in zip(shifts, first.values(), _sheets(other).values(), strict=True):
            if not np.array_equal(base.triangles, sheet.triangles):
                raise InputError(
                    f"{other.name}: its mesh has other triangles than that of {maps[0].name}, so a "
                    "vertex may not be the same place in both. Fit all on one template's mesh or, "
                    "if they are, give that as --surface."
                )
            shift += sheet.coordinates - base.coordinates
    if not any(shift.any() for shift in shifts):
        return first
    remarks.notes.append(
        "Coordinates and areas are those of the mean of the subjects' own meshes. For a "
        "template's, give its --surface."
    )
    return {
        name: Sheet(base.coordinates + shift / len(maps), base.triangles)
        for (name, base), shift in zip(first.items(), shifts, strict=True)
    }


def _sheets(subject_map: SubjectMap) -> dict[str, Sheet]:
    """Return the meshes of the fit that a map came from, by structure."""
    if isinstance(subject_map.fit, Space):
        return sheets_of(subject_map.fit)
    if not (isinstance(subject_map.fit, Path) and subject_map.fit.is_file()):
        raise InputError(
            f"{subject_map.fit}: this fit, which holds the mesh, is gone. Give --surface."
        )
    return sheets_of_fit(subject_map.fit)
