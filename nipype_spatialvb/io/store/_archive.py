"""The container of the package's own files: an ``.npz`` with a JSON header and no pickles."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ...machine import check_memory
from ...records import Array
from ..files import atomic_write

Header = dict[str, Any]
_DAMAGE: tuple[type[Exception], ...] = (
    OSError,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    RuntimeError,
)
_DAMAGE += (MemoryError, OverflowError, zipfile.BadZipFile, zlib.error)


def write_archive(
    path: Path, kind: str, version: int, header: Header, arrays: Mapping[str, Array]
) -> None:
    text = json.dumps({"format": f"nipype-spatialvb {kind}", "format_version": version, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_write(path) as stream:
        np.savez(stream, **members)


@contextmanager
def open_archive(
    path: Path, kind: str, version: int
) -> Iterator[tuple[Header, Mapping[str, Array]]]:
    """The header, and the arrays, each read when it is asked for."""
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
            unpacked = max((member.file_size for member in arrays.zip.infolist()), default=0)  # type: ignore[union-attr]
            check_memory(unpacked, f"{path}: reading it", "Check that it is the file you meant")
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != f"nipype-spatialvb {kind}":
                raise InputError(
                    f"{path}: this is a {header['format']} file. Give a {kind} file instead."
                )
            if header["format_version"] > version:
                raise InputError(
                    f"{path}: its format is version {header['format_version']}, and this release "
                    f"reads up to version {version}. Upgrade nipype-spatialvb."
                )
            yield header, arrays
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: this is not a complete {kind} file of nipype-spatialvb ({error}). "
            "Copy it again, or repeat the step that made it."
        ) from None


def plain_fields(record: Any, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def restored_fields(section: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """JSON has made lists of the records' tuples."""
    return {k: tuple(own) if isinstance(own := section[k], list) else own for k in names}
