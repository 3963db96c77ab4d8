"""Arrays that grow with the scans. They may lie on disk, and are then used a block at a time.

The layers that open files supply the `Medium`, and lend space through `use_scratch`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from ._arrays import Array
from .machine import STRIP, over_strips

BLOCK_BYTES = 1 << 23
_FEWEST_COLUMNS, _MOST_BYTES = 2048, 1 << 25
"""A block of columns takes a read for each row, so that of a long run is larger."""


class Medium(Protocol):
    """Both move the rows of bytes in `lines`, which lie `stride` bytes apart from `offset` on."""

    def read(self, offset: int, stride: int, lines: Array) -> None: ...

    def write(self, offset: int, stride: int, lines: Array) -> None: ...


@dataclass(frozen=True, eq=False)
class StoredArray:
    """A 2-D array on a medium. Slices without steps are views, and `numpy.asarray` reads it."""

    medium: Medium
    offset: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    is_by_column: bool
    stride: int
    """In bytes, between rows or, if `is_by_column`, between columns."""

    @classmethod
    def at(
        cls, medium: Medium, offset: int, shape: tuple[int, int], dtype: Any, is_by_column: bool
    ) -> "StoredArray":
        stride = np.dtype(dtype).itemsize * shape[0 if is_by_column else 1]
        return cls(medium, offset, shape, np.dtype(dtype), is_by_column, stride)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: slice | tuple[slice, slice]) -> "StoredArray":
        parts = key if isinstance(key, tuple) else (key, slice(None))
        if not all(isinstance(part, slice) and part.step is None for part in parts):
            raise TypeError("A stored array takes only slices without steps.")
        rows, columns = (range(size)[part] for size, part in zip(self.shape, parts, strict=True))
        line, place = (columns, rows) if self.is_by_column else (rows, columns)
        offset = self.offset + line.start * self.stride + place.start * self.dtype.itemsize
        return replace(self, offset=offset, shape=(len(rows), len(columns)))

    def __setitem__(self, key: slice | tuple[slice, slice], values: Array) -> None:
        part, values = self[key], np.asarray(values)
        if values.shape != part.shape:
            raise ValueError(f"{values.shape} values do not fill {part.shape}.")
        lines = np.ascontiguousarray(values.T if self.is_by_column else values, self.dtype)
        self.medium.write(part.offset, self.stride, lines.view(np.uint8))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = self.read_into(np.empty(self.shape[0] * self.shape[1], self.dtype))
        return np.asarray(values, dtype)

    def read_into(self, buffer: Array) -> Array:
        """The values, as a view of the start of a flat buffer."""
        shape = self.shape[::-1] if self.is_by_column else self.shape
        lines = buffer[: shape[0] * shape[1]].reshape(shape)
        self.medium.read(self.offset, self.stride, lines.view(np.uint8))
        return lines.T if self.is_by_column else lines


LargeArray: TypeAlias = Array | StoredArray


class Scratch(Medium, Protocol):
    def reserve(self, n_bytes: int) -> int:
        """The offset of that much new space."""


_scratch: ContextVar[Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def use_scratch(scratch: Scratch) -> Iterator[None]:
    token = _scratch.set(scratch)
    try:
        yield
    finally:
        _scratch.reset(token)


def has_scratch() -> bool:
    return _scratch.get() is not None


def set_aside(shape: tuple[int, int], dtype: Any, is_by_column: bool = False) -> LargeArray:
    """An empty array, which is in memory only if it is small or there is no scratch space."""
    scratch, n_bytes = _scratch.get(), shape[0] * shape[1] * np.dtype(dtype).itemsize
    if scratch is None or n_bytes <= BLOCK_BYTES // 8:
        return np.empty(shape, dtype, order="F" if is_by_column else "C")
    return StoredArray.at(scratch, scratch.reserve(n_bytes), shape, dtype, is_by_column)


def copy_aside(array: Array, dtype: Any) -> LargeArray:
    out = set_aside(array.shape, dtype)
    for rows, block in row_blocks(array):
        out[rows] = block
    return out


def row_blocks(array: LargeArray) -> Iterator[tuple[slice, Array]]:
    """A few rows at a time, with their place. Each block is valid until the next is taken."""
    step = max(BLOCK_BYTES // 4 // max(array.shape[1] * array.dtype.itemsize, 1), 1)
    buffer = np.empty(step * array.shape[1] * isinstance(array, StoredArray), array.dtype)
    for first in range(0, len(array), step):
        part = array[rows := slice(first, min(first + step, len(array)))]
        yield rows, part.read_into(buffer) if isinstance(part, StoredArray) else part


def column_blocks(array: LargeArray, step: int) -> Iterator[tuple[slice, Array]]:
    """As `row_blocks`, for `step` columns at a time."""
    step = max(min(step, array.shape[1]), 1)
    buffer = np.empty(step * len(array) * isinstance(array, StoredArray), array.dtype)
    for first in range(0, array.shape[1], step):
        part = array[:, (columns := slice(first, min(first + step, array.shape[1])))]
        yield columns, part.read_into(buffer) if isinstance(part, StoredArray) else part


def over_columns(work: Callable[[slice, Array], object], array: LargeArray) -> None:
    """Call ``work(columns, values)`` on each strip of columns, on all threads."""

    def share(start: int, stop: int, offset: int, block: Array) -> None:
        for first in range(start, stop, STRIP):
            last = min(first + STRIP, stop)
            work(slice(offset + first, offset + last), block[:, first:last])

    step = array.shape[1]
    if isinstance(array, StoredArray):
        column = max(len(array) * array.dtype.itemsize, 1)
        step = max(BLOCK_BYTES // column, min(_FEWEST_COLUMNS, _MOST_BYTES // column), STRIP)
        step -= step % STRIP
    for columns, block in column_blocks(array, step):
        over_strips(share, block.shape[1], columns.start, block)


def map_columns(function: Callable[[slice, Array], Array], array: LargeArray, height: int) -> Array:
    """[height, columns], from ``function(columns, values)``. Its temporaries stay small."""
    out = np.empty((height, array.shape[1]))
    for columns, block in column_blocks(array, _FEWEST_COLUMNS):
        out[:, columns] = function(columns, block)
    return out


def take_columns(array: LargeArray, columns: slice | Array) -> Array:
    """As ``array[:, columns]``."""
    if not isinstance(array, StoredArray):
        return array[:, columns]
    chosen = np.arange(array.shape[1])[columns]
    out = np.empty((len(array), len(chosen)), array.dtype)
    for rows, block in row_blocks(array):
        out[rows] = block[:, chosen]
    return out
