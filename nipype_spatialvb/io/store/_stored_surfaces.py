"""Storing the space of surface data, as a part of prepared data or of a stored fit."""

from collections.abc import Mapping

import numpy as np

from ...geometry import Grayordinates, Mesh, Sheet, Space
from ...records import Array
from ..surfaces import BrainModel, Layout, file_rows, sheets_of
from ._archive import Header


def encode_surface(space: Space, mean_image: Array) -> tuple[Header, dict[str, Array]]:
    """Split a mesh or grayordinates, and the mean image, into a header section and named arrays.

    `mean_image` has a value for each voxel of ``space.whole()``, and is stored in the files' order.
    """
    layout, sheets = Layout.of(space), sheets_of(space)
    section = {
        "format": "cifti" if layout.is_cifti else "gifti",
        "structures": [model.structure for model in layout.models],
        "grid": layout.shape,
    }
    in_file = np.empty(layout.n_rows, np.float32)
    in_file[file_rows(space.whole())] = mean_image
    arrays = {"rows": file_rows(space).astype(np.int32), "mean_image": in_file}
    if layout.affine is not None:
        arrays["affine"] = layout.affine
    for number, model in enumerate(layout.models):
        arrays[f"places/{number}"] = model.places.astype(np.int32)
        if model.n_vertices:
            arrays[f"coordinates/{number}"] = sheets[model.structure].coordinates
            arrays[f"triangles/{number}"] = sheets[model.structure].triangles
    return section, arrays


def decode_surface(
    section: Header, arrays: Mapping[str, Array]
) -> tuple[Mesh | Grayordinates, Array]:
    """Rebuild the space and the mean image that `encode_surface` split."""
    layout, sheets = decode_layout(section, arrays)
    whole, rows = layout.space(sheets), arrays["rows"]
    analysed = np.zeros(layout.n_rows, bool)
    analysed[rows] = True
    space = whole.select(whole.to_values(analysed))
    if not np.array_equal(file_rows(space), rows):
        raise ValueError("its vertices are not in the order of their mesh")
    return space, whole.to_values(arrays["mean_image"])


def decode_layout(section: Header, arrays: Mapping[str, Array]) -> tuple[Layout, dict[str, Sheet]]:
    """Rebuild the layout of the original files, and each surface's mesh by structure."""
    models, sheets = [], {}
    for number, structure in enumerate(section["structures"]):
        count = 0
        if f"coordinates/{number}" in arrays:
            sheet = Sheet(arrays[f"coordinates/{number}"], arrays[f"triangles/{number}"])
            sheets[structure], count = sheet, len(sheet.coordinates)
        models.append(BrainModel(structure, arrays[f"places/{number}"], count))
    grid = tuple(section["grid"]), arrays.get("affine")
    return Layout(tuple(models), section["format"] == "cifti", *grid), sheets
