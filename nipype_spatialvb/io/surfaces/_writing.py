"""Maps as dense scalar CIFTI or as GIFTI."""

import io
from functools import lru_cache
from html import escape
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.cifti2 import Cifti2MetaData

from ...geometry import Grayordinates, Space
from ...records import Array
from ._cifti import EXTENSION_CODE, INDEX_PREFIX, STRUCTURE_PREFIX
from ._files import MARK_KEY
from ._layout import Layout

MAP_ENDINGS = {"voxel": ".nii.gz", "vertex": ".func.gii", "grayordinate": ".dscalar.nii"}
"""By the space's `noun`."""


def name_maps(image: Any, name: str, description: str) -> Any:
    """`image` is from `Space.image`. Viewers show the name."""
    if isinstance(image, nib.GiftiImage):
        for own, label in zip(image.darrays, _names(name, len(image.darrays)), strict=True):
            own.meta.update({"Name": label, MARK_KEY: description})
        return image
    maps = list(image.header.get_index_map(0).named_maps)
    for named, label in zip(maps, _names(name, len(maps)), strict=True):
        named.map_name, named.metadata = label, Cifti2MetaData({MARK_KEY: description})
    return image


def surface_bytes(space: Space, values: Array, name: str, description: str) -> bytes:
    """The file of a map [N], or of several [maps, N]."""
    if not isinstance(space, Grayordinates):
        return bytes(name_maps(space.image(values), name, description).to_bytes())
    # nibabel would take a second over the XML of each file.
    data = space.to_file_order(np.atleast_2d(values).astype(np.float32))
    mark = f"<MD><Name>{MARK_KEY}</Name><Value>{escape(description)}</Value></MD>"
    maps = "".join(
        f"<NamedMap><MetaData>{mark}</MetaData><MapName>{escape(own)}</MapName></NamedMap>"
        for own in _names(name, len(data))
    )
    axes = _axis(0, "SCALARS", maps) + _axis(1, "BRAIN_MODELS", _brain_models(Layout.of(space)))
    xml = f'<CIFTI Version="2"><Matrix>{axes}</Matrix></CIFTI>'.encode()
    header: Any = nib.Nifti2Header()
    header.set_data_shape((1, 1, 1, 1, *data.shape))
    header.set_data_dtype(np.float32)
    header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
    header.extensions.append(nib.nifti1.Nifti1Extension(EXTENSION_CODE, xml))
    header.write_to(stream := io.BytesIO())
    return stream.getvalue() + data.tobytes(order="F")


def _names(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {number + 1}" for number in range(count)]


def _axis(dimension: int, kind: str, content: str) -> str:
    return (
        f'<MatrixIndicesMap AppliesToMatrixDimension="{dimension}" '
        f'IndicesMapToDataType="{INDEX_PREFIX}{kind}">{content}</MatrixIndicesMap>'
    )


def _brain_models(layout: Layout) -> str:
    parts, first = [], 0
    if layout.affine is not None:
        tag = "TransformationMatrixVoxelIndicesIJKtoXYZ"
        parts.append(
            f'<Volume VolumeDimensions="{",".join(map(str, layout.shape))}">'
            f'<{tag} MeterExponent="-3">{_lines(layout.affine)}</{tag}></Volume>'
        )
    for own in layout.models:
        if own.n_vertices:
            kind = f'"CIFTI_MODEL_TYPE_SURFACE" SurfaceNumberOfVertices="{own.n_vertices}"'
            content = f"<VertexIndices>{_lines(own.places[None])}</VertexIndices>"
        else:
            kind = '"CIFTI_MODEL_TYPE_VOXELS"'
            voxels = np.column_stack(np.unravel_index(own.places, layout.shape, order="F"))
            content = f"<VoxelIndicesIJK>{_lines(voxels)}</VoxelIndicesIJK>"
        parts.append(
            f'<BrainModel IndexOffset="{first}" IndexCount="{len(own.places)}" '
            f'BrainStructure="{STRUCTURE_PREFIX}{escape(own.structure)}" ModelType={kind}>'
            f"{content}</BrainModel>"
        )
        first += len(own.places)
    return "".join(parts)


def _lines(table: Array) -> str:
    return _text(table.tobytes(), table.dtype.str, table.shape[1])


@lru_cache(64)
def _text(content: bytes, dtype: str, width: int) -> str:
    """All maps of a fit have the same lists."""
    rows = np.frombuffer(content, dtype).reshape(-1, width).tolist()
    return "\n".join(" ".join(map(str, row)) for row in rows)
