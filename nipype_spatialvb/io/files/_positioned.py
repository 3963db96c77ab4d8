"""Files that are read and written at byte offsets, from any thread, to hold `blocks`' arrays.

They are not memory-mapped: the pages of a map would count as the process's own memory, and a full
disk would kill it.
"""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO

from ..._errors import InputError
from ...blocks import use_scratch
from ...records import Array


class PositionedFile:
    """An open file that reads and writes rows of bytes at given offsets.

    It duplicates the descriptor of `stream`, and so stays usable if that is closed or the file is
    replaced. `name` is for messages.
    """

    def __init__(self, stream: IO[bytes], name: Path) -> None:
        self._name, self._descriptor = name, os.dup(stream.fileno())
        self._close = weakref.finalize(self, os.close, self._descriptor)

    def close(self) -> None:
        """Close the file now, rather than when this object is collected."""
        self._descriptor = -1
        self._close()

    def read(self, offset: int, stride: int, lines: Array) -> None:
        """Fill `lines`, uint8 [rows, bytes], from rows `stride` bytes apart, from `offset` on."""
        for place, line in _contiguous_spans(offset, stride, lines):
            while line:
                if not (count := os.preadv(self._descriptor, (line,), place)):
                    raise InputError(
                        f"{self._name}: it is cut short. Repeat the step that made it."
                    )
                place, line = place + count, line[count:]

    def write(self, offset: int, stride: int, lines: Array) -> None:
        """Write `lines`, uint8 [rows, bytes], as rows `stride` bytes apart, from `offset` on."""
        with naming_os_errors(self._name):
            for place, line in _contiguous_spans(offset, stride, lines):
                while line:
                    count = os.pwrite(self._descriptor, line, place)
                    place, line = place + count, line[count:]


def _contiguous_spans(offset: int, stride: int, lines: Array) -> Iterator[tuple[int, memoryview]]:
    """Yield the file offset and the bytes of each row, or of all at once if they are contiguous."""
    whole, (count, length) = lines.reshape(-1).data, lines.shape
    if length == stride:
        yield offset, whole
        return
    for number in range(count):
        yield offset + number * stride, whole[number * length : (number + 1) * length]


@contextmanager
def naming_os_errors(path: Path) -> Iterator[None]:
    """Add `path` to an OSError of the block that names no file, as that of a full disk does not."""
    try:
        yield
    except OSError as error:
        if error.errno and not error.filename:
            error.filename = str(path)
        raise


class _ScratchFile(PositionedFile):
    """A nameless temporary file for large arrays, which is created when space is first reserved."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._size, self._lock = folder, 0, Lock()

    def reserve(self, n_bytes: int) -> int:
        """Reserve `n_bytes` at the end of the file, and return their offset."""
        with self._lock:
            if not self._size:
                with TemporaryFile(dir=self._folder) as stream:
                    super().__init__(stream, self._folder)
            self._size += n_bytes
            return self._size - n_bytes

    def close(self) -> None:
        if self._size:
            super().close()


@contextmanager
def scratch_in(folder: Path) -> Iterator[None]:
    """Let `blocks.set_aside` keep large arrays in a scratch file in `folder` during the block.

    The file has no name, so even a killed process leaves nothing behind.
    """
    scratch = _ScratchFile(folder)
    try:
        with use_scratch(scratch):
            yield
    finally:
        scratch.close()
