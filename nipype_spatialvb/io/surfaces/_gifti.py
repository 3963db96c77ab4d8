"""GIFTI files of values at vertices, and FreeSurfer's annotations."""

import re
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import freesurfer
from nibabel.gifti.parse_gifti_fast import GiftiImageParser
from nibabel.openers import ImageOpener

from ..._errors import InputError
from ...limits import MAX_GRID_VOXELS, MAX_SCANS, check_limit
from ...machine import check_memory
from ...records import Array
from ._files import MARK_KEY, Blocks, MapInfo, SurfaceFile, blocks_of, check_real, reading
from ._hemispheres import stated_structure
from ._layout import Layout

POINTSET, TRIANGLE = 1008, 1009
_LABEL, _NODE_INDEX, _TIME_SERIES, _SHAPE = 1002, 2002, 2001, 2005
_LONGEST_TR = 30
"""In seconds. GIFTI gives its TimeStep no unit, and FreeSurfer writes milliseconds."""
_UNLABELLED = re.compile(r"(?i)unknown|\?\?\?|medial.?wall|background")


class _HeaderParser(GiftiImageParser):
    """Passes over the values."""

    def CharacterDataHandler(self, data: str) -> None:
        if self.write_to != "Data":
            super().CharacterDataHandler(data)

    def flush_chardata(self) -> None:
        if self.write_to != "Data":
            super().flush_chardata()


def load_gifti(path: Path, kind: Any = GiftiImageParser) -> Any:
    parser = kind(buffer_size=1 << 20)
    with reading(path, "GIFTI"), ImageOpener(str(path)) as stream:
        parser.parse(fptr=stream)
        if parser.img is None:
            raise ValueError("it has no GIFTI element")
    return parser.img


def open_gifti(path: Path) -> SurfaceFile:
    with reading(path, "GIFTI"):
        status = path.stat()
    return _open_gifti(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(16)
def _open_gifti(path: Path, *version: int) -> SurfaceFile:
    """Even its header takes a pass over the whole file."""
    image = load_gifti(path, _HeaderParser)
    shapes = [tuple(own.dims) for own in image.darrays]
    return _described(str(path), image, shapes, partial(load_gifti, path), str(path))


def gifti_of(image: Any, name: str) -> SurfaceFile:
    shapes = [np.shape(own.data) for own in image.darrays]
    return _described(name, image, shapes, lambda: image, image.get_filename())


def _described(
    name: str, image: Any, shapes: list[tuple[int, ...]], load: Any, path: str | None
) -> SurfaceFile:
    arrays = image.darrays
    intents = {own.intent for own in arrays}
    if intents & {POINTSET, TRIANGLE}:
        raise InputError(
            f"{name}: this is a mesh, not values on one. Give it as --surface, and the data as a "
            ".func.gii or .dtseries.nii."
        )
    if _NODE_INDEX in intents:
        raise InputError(f"{name}: it lists only some vertices. Save it with a value at each.")
    shapes = [own[:1] if own[1:] == (1,) else own for own in shapes]
    is_table = len(shapes) == 1 and len(shapes[0]) == 2
    if len(set(shapes)) != 1 or len(shapes[0]) != 1 + is_table or min(shapes[0]) < 1:
        raise InputError(
            f"{name}: it has {'arrays of unequal or unusable shapes' if shapes else 'no data'}. "
            "Give one array for each scan or map, or one array of vertices by scans."
        )
    n_vertices, n_maps = shapes[0] if is_table else (shapes[0][0], len(shapes))
    check_limit(name, n_vertices, "vertices", MAX_GRID_VOXELS, "Repair the file")
    maps = [
        MapInfo(
            own.meta.get(MARK_KEY, ""), _labels(image) if own.intent == _LABEL else {}, own.intent
        )
        for own in arrays
    ]
    metadata = [image.meta, arrays[0].meta]

    def read(rows: Array) -> Blocks:
        check_memory(4 * n_vertices * n_maps, f"{name}: reading it", "Give a coarser mesh")
        with reading(name, "GIFTI"):
            data = [own.data for own in load().darrays]
            check_real(name, data[0].dtype)
            yield from blocks_of(data[0].T if is_table else [own.ravel() for own in data], rows)

    check_limit(
        name, n_maps, "scans or maps", MAX_SCANS, "Give an array of vertices by scans, not its flip"
    )
    kinds = {_LABEL: "labels", _TIME_SERIES: "series", _SHAPE: "scalars"}
    return SurfaceFile(
        name=name,
        layout=Layout.of_vertices(stated_structure(path or name, metadata), n_vertices),
        kind=kinds.get(arrays[0].intent, ""),
        maps=maps * n_maps if is_table else maps,
        read=read,
        step=_time_step(metadata),
        path=path,
    )


def _labels(image: Any) -> dict[int, str]:
    return {own.key: getattr(own, "label", None) or "" for own in image.labeltable.labels}


def _time_step(metadata: list[Any]) -> float | None:
    for own in metadata:
        with suppress(KeyError, ValueError):
            if step := float(own["TimeStep"]):
                return step / 1000 if step > _LONGEST_TR else step
    return None


def open_annotation(path: Path) -> SurfaceFile:
    with reading(path, "a FreeSurfer annotation"):
        try:
            values, _, names = freesurfer.read_annot(path)
        except Exception as error:  # nibabel raises the bare class
            raise ValueError(error) from None
        labels = {key: bytes(own).decode(errors="replace") for key, own in enumerate(names)}
        if not _UNLABELLED.search(labels[0]):  # to us, 0 is no region
            values, labels[len(names)] = np.where(values == 0, len(names), values), labels[0]
    layout = Layout.of_vertices(stated_structure(str(path), ()), len(values))
    read = partial(blocks_of, np.maximum(values, 0)[None])
    return SurfaceFile(str(path), layout, "labels", [MapInfo(labels=labels)], read, path=str(path))
