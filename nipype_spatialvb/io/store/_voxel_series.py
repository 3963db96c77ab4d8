"""A few voxels' series, from a prepared file that may be too large to read."""

import struct
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ...records import Array, BoldInfo
from ._stored_inputs import load_bold_info

_LOCAL_HEADER = struct.Struct("<26xHH")
"""Of a ZIP member. It ends with the lengths of the name and the extra field, which follow it."""


def check_prepared_for(path: Path, fitted: BoldInfo) -> None:
    prepared = load_bold_info(path)
    own, wanted = ([(run.n_scans, run.digest) for run in info.runs] for info in (prepared, fitted))
    if own != wanted or not prepared.space.matches(fitted.space):
        raise InputError(
            f"{path}: these are not the data that were fitted; the runs, mask or scaling differ. "
            "Give the fit's own prepared_file, or leave it out."
        )


def read_voxel_series(path: Path, run: int, voxels: Sequence[int]) -> Array:
    """[scans, voxels], value by value: a memory map would bring in the pages around each."""
    with zipfile.ZipFile(path) as archive, archive.open(name := f"series/{run}.npy") as member:
        entry = archive.getinfo(name)
        if entry.compress_type != zipfile.ZIP_STORED:
            return np.asarray(np.lib.format.read_array(member)[:, list(voxels)], dtype=float)
        np.lib.format.read_magic(member)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(member)
        start = entry.header_offset + _LOCAL_HEADER.size + member.tell()
    places = np.ix_(range(shape[0]), voxels)
    offsets = dtype.itemsize * np.ravel_multi_index(places, shape, order="F" if by_column else "C")
    with path.open("rb", buffering=0) as stream:
        stream.seek(entry.header_offset)
        start += sum(_LOCAL_HEADER.unpack(stream.read(_LOCAL_HEADER.size)))
        values = bytearray()
        for offset in offsets.ravel().tolist():
            stream.seek(start + offset)
            values += stream.read(dtype.itemsize)
    return np.frombuffer(values, dtype).reshape(offsets.shape).astype(float)
