"""The meshes that users give: whether they are whole, whose they are, and what shape they have."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nibabel import freesurfer

from ..._errors import InputError, counted, each, joined
from ...geometry import Sheet
from ...records import Array
from ..files import Source, as_source
from ._files import SurfaceInMemory, reading
from ._gifti import POINTSET, TRIANGLE, load_gifti
from ._hemispheres import LEFT, RIGHT, spoken, stated_structure
from ._layout import BrainModel, Layout
from ._shapes import broken_because, shape_of, side_of

WHERE_MESHES_ARE = (
    "fMRIPrep writes *_midthickness.surf.gii in a subject's anat folder, and the HCP in "
    "MNINonLinear/fsaverage_LR32k. TemplateFlow has tpl-fsLR_den-32k_hemi-L_midthickness.surf.gii, "
    "and FreeSurfer has surf/lh.white in the folder of each fsaverage."
)
_FREESURFER_MAGIC = b"\xff\xff\xfe"
_NAMED_SHAPES = {"spher": "a sphere", "infl": "inflated", "flat": "flat"}
_NAMED_SHAPE = re.compile(
    r"(?i)(?:(?<![a-z])|very)(spher(?=e|ical)|infl(?=ated|\b|_)|flat(?![a-z]))"
)
_USUAL_EDGES_MM = (0.1, 30)


class _Mesh(NamedTuple):
    name: str
    sheet: Sheet
    structure: str
    """As its metadata or its name state it."""
    shape: str
    """In words, unless it is the cortex's own."""

    @property
    def side(self) -> str:
        """By where it lies."""
        return "" if self.shape else side_of(self.sheet)


def read_meshes(
    sources: Sequence[Any], layout: Layout, data: object
) -> tuple[dict[str, Sheet], list[str]]:
    """A sheet for each surface in the file `data`, by structure; and warnings."""
    order = {LEFT: 0, RIGHT: 1}
    models = sorted(layout.surfaces, key=lambda own: order.get(own.structure, 2))
    if len(sources) != len(models):
        raise _wrong_number(len(sources), models, layout, data)
    meshes = each(_read, map(as_source, sources))
    warnings = each(lambda mesh, model: _checked(mesh, model, data), meshes, models)
    for left, right in pairwise(meshes):
        is_same = np.array_equal(left.sheet.coordinates, right.sheet.coordinates)
        if is_same and not (left.shape or (left.structure and right.structure)):
            raise InputError(
                f"{right.name}: it is given for both hemispheres. Give --surface the left mesh, "
                "and then the right."
            )
    pairs = zip(models, meshes, strict=True)
    sheets = {model.structure or mesh.structure or mesh.side: mesh.sheet for model, mesh in pairs}
    return sheets, [text for own in warnings for text in own]


def _wrong_number(count: int, models: list[BrainModel], layout: Layout, data: object) -> InputError:
    has = f"{data}: it has {layout.describe()}"
    if not models:
        return InputError(f"{has}, and so needs no mesh. Leave out --surface.")
    which = joined(f"the {spoken(own.structure) or 'hemisphere'}" for own in models)
    return InputError(
        f"{has}, and so needs {'one mesh' if len(models) == 1 else f'{len(models)} meshes'}, but "
        f"{count or 'none'} {'are' if count > 1 else 'is'} given. Give --surface for {which}"
        f"{', in that order' * (len(models) > 1)}.{f' {WHERE_MESHES_ARE}' * (count < len(models))}"
    )


def _checked(mesh: _Mesh, model: BrainModel, data: object) -> list[str]:
    """Returns warnings."""
    structure, count = mesh.structure or mesh.side, len(mesh.sheet.coordinates)
    if structure and model.structure and structure != model.structure:
        raise InputError(
            f"{mesh.name}: it is the {spoken(structure)}"
            f"{'' if mesh.structure else ', by the sign of its x'}, but is given for the "
            f"{spoken(model.structure)} of {data}. Give --surface once for each hemisphere in the "
            "data, left first."
        )
    if count != model.n_vertices:
        raise InputError(
            f"{mesh.name}: it has {counted(count, 'vertex')}, but {data} is on a mesh of "
            f"{model.n_vertices:,}. Give the mesh that the data were sampled to. {WHERE_MESHES_ARE}"
        )
    warnings = []
    if mesh.shape:
        warnings.append(
            f"{mesh.name}: this mesh is {mesh.shape}, so its distances and areas are not the "
            "cortex's. The prior smooths too far in some places and too little in others, and the "
            "areas, coordinates and spheres are those of this mesh. For a brain, give the "
            "midthickness surface."
        )
    elif not _USUAL_EDGES_MM[0] < mesh.sheet.spacing < _USUAL_EDGES_MM[1]:
        warnings.append(
            f"{mesh.name}: its edges are about {mesh.sheet.spacing:.2g} long, which is taken as "
            "mm. Check its unit before you report coordinates and areas."
        )
    if mesh.structure in (LEFT, RIGHT) and mesh.side not in ("", mesh.structure):
        warnings.append(
            f"{mesh.name}: it is called the {spoken(mesh.structure)}, but by the sign of its x it "
            f"is the {spoken(mesh.side)}. Check left and right before you report them."
        )
    return warnings


def _read(source: Source) -> _Mesh:
    points, triangles, metadata = _arrays(source)
    if cause := broken_because(points, triangles):
        raise InputError(f"{source}: this mesh is broken: {cause}. Copy or convert it again.")
    sheet = Sheet(np.array(points, np.result_type(points, "f4").type), triangles.astype(np.int32))
    stated = next(filter(None, (own.get("GeometricType") for own in metadata)), "")
    named = _NAMED_SHAPE.search(stated) or _NAMED_SHAPE.search(Path(source.name).name)
    shape = _NAMED_SHAPES[named[1].lower()] if named else shape_of(sheet, stated == "Anatomical")
    return _Mesh(str(source), sheet, stated_structure(str(source), metadata, True), shape)


def _arrays(source: Source) -> tuple[Array, Array, list[Any]]:
    """Coordinates, triangles, and GIFTI's metadata."""
    image = None
    if isinstance(source, SurfaceInMemory):
        image = source.image
    elif isinstance(source, Path):
        if not os.path.exists(source):
            raise InputError(f"{source}: it does not exist. Give an absolute path.")
        if source.name.endswith((".gii", ".gii.gz")):
            image = load_gifti(source)
        else:
            with reading(source, "a FreeSurfer surface"), source.open("rb") as stream:
                if stream.read(len(_FREESURFER_MAGIC)) == _FREESURFER_MAGIC:
                    geometry: Any = freesurfer.read_geometry(source)
                    return geometry[0], geometry[1], []
    points, triangles = (
        [own for own in getattr(image, "darrays", ()) if own.intent == intent]
        for intent in (POINTSET, TRIANGLE)
    )
    if image is None or len(points) != 1 or len(triangles) != 1:
        raise InputError(
            f"{source}: this is not a mesh, which has one set of coordinates and one of triangles. "
            "Give --surface a .surf.gii, or a FreeSurfer surface such as lh.white."
        )
    return np.asarray(points[0].data), np.asarray(triangles[0].data), [points[0].meta, image.meta]
