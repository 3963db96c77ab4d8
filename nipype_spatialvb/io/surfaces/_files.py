"""What the readers of CIFTI, GIFTI and FreeSurfer's annotations all give."""

import struct
import zlib
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from ..._errors import InputError
from ...machine import check_memory
from ...records import Array
from ..files import InMemory
from ._layout import Layout

MARK_KEY = "Description"
"""In a map's metadata."""
Blocks = Generator[Array, None, None]
_BLOCK_VALUES = 1 << 21
_DAMAGE = (
    *(OSError, ValueError, LookupError, OverflowError, MemoryError, EOFError, TypeError),
    *(AttributeError, AssertionError, ExpatError, zlib.error, struct.error),
    *(ImageFileError, HeaderDataError, Cifti2HeaderError, WrapStructError),
)


@dataclass(eq=False)
class SurfaceInMemory(InMemory):
    """A CIFTI or GIFTI image of nibabel's: data or a mesh."""

    image: Any
    metadata: dict[str, Any] = field(default_factory=dict)
    """From a sidecar."""


class MapInfo(NamedTuple):
    description: str = ""
    labels: Mapping[int, str] = {}
    """The name of each value."""
    intent: int = 0
    """NIfTI's code for the kind of statistic."""


@dataclass(frozen=True, eq=False)
class SurfaceFile:
    """Its header. The values stay on disk."""

    name: str
    layout: Layout
    kind: str
    """``series``, ``scalars`` or ``labels``; empty for a GIFTI file that does not say."""
    maps: Sequence[MapInfo]
    """One for each map or scan."""
    read: Callable[[Array], Blocks]
    """Gives the values at these rows, a few maps at a time, as float32 [maps, rows]."""
    step: float | None = None
    """Between scans, in seconds."""
    path: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """As if it were a volume."""
        return self.layout.n_rows, 1, 1, len(self.maps)

    def get_filename(self) -> str | None:
        """As of a nibabel image."""
        return self.path

    def values(self) -> Array:
        """[maps, rows]."""
        size = self.layout.n_rows
        check_memory(8 * size * len(self.maps), f"{self.name}: reading it", "Give fewer maps")
        return np.concatenate(list(self.read(np.arange(size))))

    def values_on(self, data: Layout) -> Array:
        """[maps, rows of `data`], with 0 for NaN and for what this file lacks."""
        rows = self.layout.rows_for(data, self.name)
        return np.where(rows >= 0, np.nan_to_num(self.values()[:, rows]), 0)


def maps_per_block(n_rows: int) -> int:
    return max(_BLOCK_VALUES // n_rows, 1)


def blocks_of(maps: Any, rows: Array) -> Blocks:
    """From an array [maps, all rows], or a list of its rows."""
    step = maps_per_block(len(rows))
    for first in range(0, len(maps), step):
        with np.errstate(over="ignore"):
            block = np.ma.asarray(maps[first : first + step]).astype(np.float32, copy=False)
        yield np.ma.filled(block, np.nan).take(rows, axis=1)


def check_real(name: object, dtype: Any) -> None:
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{name}: its values are not real numbers. Give magnitudes.")


@contextmanager
def reading(name: object, kind: str) -> Iterator[None]:
    """Turn the many ways in which such a file can be unreadable into one message."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(error).split()).rstrip(".")[:200]
        raise InputError(
            f"{name}: the file is truncated, damaged or not {kind} ({cause}). Copy or convert it "
            "again."
        ) from None
