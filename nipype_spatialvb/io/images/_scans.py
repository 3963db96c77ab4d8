"""Reading a 4-D run a few scans at a time, so that it is never whole in memory."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from nibabel.openers import ImageOpener
from nibabel.orientations import apply_orientation

from ..._errors import InputError
from ...records import Array
from ..files import Source
from ..surfaces import is_surface
from ._array_image import ImageInMemory
from ._images import Image, open_image, reading
from ._surface_runs import open_surface_run
from ._volumes import RunFiles, VolumeSeries, scans_in

_CHUNK_BYTES = 1 << 23


class ReorientedRun:
    """A run whose file has its axes in another order or direction than the first run's.

    `turn` is the orientation from `turn_to_grid`. For each voxel of the common grid, with x
    fastest, `places` gives its index in a scan of the file.
    """

    def __init__(self, image: Image, turn: Array) -> None:
        places = np.arange(np.prod(image.shape[:3])).reshape(image.shape[:3], order="F")
        places = apply_orientation(places, turn)
        self.image, self.places = image, places.ravel(order="F")
        self.shape = (*places.shape, image.shape[3])


def open_run(path: RunFiles) -> tuple[Source, Image]:
    """Open one run, and return its file, or the first of them, and its image with unread data.

    `path` is a 4-D image, a surface file, or a folder or list of 3-D images.
    """
    if isinstance(path, Path) and path.is_dir():
        path = scans_in(path)
    if not isinstance(path, Source):
        series = VolumeSeries(path)
        return series.paths[0], series
    if path.suffix.lower() in (".tsv", ".csv", ".txt", ".1d", ".mat", ".par"):
        raise InputError(
            f"{path}: this is not an image, but stands among the runs. Repeat an option such as "
            "--events before each of its files."
        )
    if is_surface(path):
        return path, open_surface_run(path)
    image = open_image(path)
    if len(image.shape) < 4 or image.shape[3] < 2 or np.prod(image.shape[4:]) != 1:
        raise InputError(
            f"{path}: the image has shape {image.shape}, which is not a time series along "
            "its fourth axis. Give each run as one 4-D image, or as a list of 3-D ones."
        )
    return path, image


def iterate_scans(image: Image) -> Generator[Array, None, None]:
    """Yield a run in blocks [scans, voxels of the grid], with the header's scale factors applied.

    A block is valid only until the next one is taken.
    """
    if isinstance(image, VolumeSeries):
        yield from image.scans()
        return
    if isinstance(image, ReorientedRun):
        yield from (block.take(image.places, axis=1) for block in iterate_scans(image.image))
        return
    if isinstance(image, ImageInMemory):
        step = _scans_per_block(image)
        yield from (image.scans(first, first + step) for first in range(0, image.shape[3], step))
        return
    proxy = image.dataobj
    blocks = _stored_blocks(image)
    # Unzipping releases the GIL, so the next block is read while the caller uses this one.
    with closing(blocks), ThreadPoolExecutor(1) as reader:
        ahead = reader.submit(next, blocks, None)
        while (block := ahead.result()) is not None:
            ahead = reader.submit(next, blocks, None)
            if proxy.slope == 1 and proxy.inter == 0:
                yield block
            else:
                yield block * np.float32(proxy.slope) + np.float32(proxy.inter)


def _scans_per_block(image: Image) -> int:
    """Return how many of an image's scans fit into one block, and at least one."""
    return max(_CHUNK_BYTES // int(np.prod(image.shape[:3]) * image.dataobj.dtype.itemsize), 1)


def _stored_blocks(image: Image) -> Generator[Array, None, None]:
    """Yield a file's unscaled values in blocks [scans, voxels], in two buffers that take turns.

    Slicing through nibabel would allocate each block anew, and unzip more slowly than ISA-L.
    """
    proxy = image.dataobj
    name, n_scans, n_voxels = str(proxy.file_like), image.shape[3], int(np.prod(image.shape[:3]))
    step = _scans_per_block(image)
    buffers = cycle(np.empty((2, min(step, n_scans), n_voxels), dtype=proxy.dtype))
    opener: Any = igzip.open if name.endswith(".gz") else ImageOpener
    with reading(name), opener(name, "rb") as stream:
        stream.read(proxy.offset)
        for first in range(0, n_scans, step):
            block = next(buffers)[: n_scans - first]
            if stream.readinto(block.reshape(-1).view(np.uint8)) != block.nbytes:
                raise EOFError("it ends before its last scan")
            yield block
        # Only the end of a gzip stream reveals damage in its middle.
        stream.read(1)
