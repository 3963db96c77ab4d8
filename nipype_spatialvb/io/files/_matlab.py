"""MATLAB's files, as far as SPM's side files need.

Those of level 5 (``save -v6`` or ``-v7``) are read here, since SciPy's reader trusts the sizes and
type codes in a file, and crashes on some damaged ones.
"""

import struct
import zlib
from collections.abc import Collection, Iterator
from math import prod
from typing import Any

import numpy as np

from ..._errors import InputError, listing
from ...limits import MAX_CELLS, MAX_FILE_BYTES, MAX_LINES, check_limit
from ._in_memory import Source
from ._matlab_hdf5 import Unsupported, is_hdf5, read_hdf5_variables
from ._text import WRONG_FILE, read_bytes

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX = 0x800
_OCTAVE_TEXT = b"# Created by Octave"

Element = tuple[int, memoryview]


def is_matlab(path: Source) -> bool:
    return read_bytes(path, _HEADER_BYTES).startswith((b"MATLAB ", _OCTAVE_TEXT))


def read_variables(
    path: Source, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """Numbers come as float arrays, text as str, cells as lists and structs as lists of dicts."""
    content = read_bytes(path)
    if content.startswith(_OCTAVE_TEXT):
        raise InputError(f"{path}: this is Octave's text format. Save it with -v7.")

    def wanted(names: Collection[str]) -> set[str]:
        if missing := [name for name in required if name not in names]:
            raise InputError(
                f"{path}: it lacks the variables {listing(missing)}, and holds {listing(names)}. "
                f"{WRONG_FILE}."
            )
        return {*required, *optional} & set(names)

    try:
        if is_hdf5(content):
            return read_hdf5_variables(path, content, wanted)
        reader = _Reader(path, {b"IM": "<", b"MI": ">"}[content[126:_HEADER_BYTES]])
        stored = dict(reader.variables(memoryview(content)[_HEADER_BYTES:]))
        return {name: reader.value(stored[name]) for name in wanted(stored)}
    except InputError:
        raise
    except (ValueError, LookupError, RecursionError, struct.error, zlib.error):
        raise InputError(f"{path}: the MAT-file is truncated or damaged. Save it again.") from None


class _Reader:
    def __init__(self, path: Source, byte_order: str) -> None:
        self._path, self._order = path, byte_order
        self._n_bytes = self._n_elements = self._n_numbers = 0

    def variables(self, content: memoryview) -> Iterator[tuple[str, memoryview]]:
        for kind, data in self._elements(content):
            if kind == _COMPRESSED:
                kind, data = self._elements(self._inflate(data))[0]
            parts = self._elements(data)
            is_opaque = self._integers(parts[0])[0] & 0xFF == _OPAQUE  # it has no dimensions
            yield bytes(parts[1 if is_opaque else 2][1]).decode("latin-1"), data

    def value(self, data: memoryview) -> Any:
        if not (parts := self._elements(data)):
            return np.empty(0)
        flags = self._integers(parts[0])[0]
        kind = flags & 0xFF
        if flags & _COMPLEX or kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return Unsupported()
        shape, content = self._integers(parts[1]), parts[3:]
        if kind == _CELL:
            return self._values(content, prod(shape))
        if kind == _STRUCT:
            return self._structs(content, prod(shape))
        if not prod(shape):
            return "" if kind == _CHAR else np.empty(0)
        if kind == _CHAR:
            return self._text(content[0], shape[0])
        return self._numbers(content[0]).astype(float).reshape(shape, order="F")

    def _values(self, elements: list[Element], count: int) -> list[Any]:
        if len(elements) != count or any(kind != _MATRIX for kind, _ in elements):
            raise ValueError
        return [self.value(data) for _, data in elements]

    def _structs(self, content: list[Element], count: int) -> list[dict[str, Any]]:
        width, text = self._integers(content[0])[0], bytes(content[1][1]).decode("latin-1")
        if not text:
            return []
        names = [
            text[start : start + width].partition("\0")[0] for start in range(0, len(text), width)
        ]
        values = self._values(content[2:], count * len(names))
        starts = range(0, len(values), len(names))
        return [dict(zip(names, values[i : i + len(names)], strict=True)) for i in starts]

    def _text(self, element: Element, n_rows: int) -> str | list[str]:
        """A matrix of characters is a list of names, padded with spaces."""
        codes = self._numbers(element)
        if element[0] == _UTF8:
            text = codes.tobytes().decode()
        else:
            text = codes.astype("<u2").tobytes().decode("utf-16-le")
        if not 0 < n_rows <= len(text):
            raise ValueError
        return text if n_rows == 1 else [text[row::n_rows] for row in range(n_rows)]

    def _numbers(self, element: Element) -> Any:
        numbers = np.frombuffer(element[1], self._order + _TYPES[element[0]])
        self._n_numbers += len(numbers)
        check_limit(self._path, self._n_numbers, "or more values", MAX_CELLS, WRONG_FILE)
        return numbers

    def _integers(self, element: Element) -> list[int]:
        return list(np.frombuffer(element[1][:128], self._order + "u4").tolist())

    def _elements(self, content: memoryview) -> list[Element]:
        found = []
        while content:
            kind, size = struct.unpack_from(self._order + "II", content)
            start, padding = 8, 0 if kind == _COMPRESSED else -size % 8
            if kind >> 16:  # up to four bytes share the tag
                kind, size = kind & 0xFFFF, kind >> 16
                start, padding = 4, 4 - size
            if padding < 0 or start + size > len(content):
                raise ValueError
            found.append((kind, content[start : start + size]))
            content = content[start + size + padding :]
            self._n_elements += 1
            check_limit(self._path, self._n_elements, "or more parts", MAX_LINES, WRONG_FILE)
        return found

    def _inflate(self, data: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        content = stream.decompress(data, MAX_FILE_BYTES + 1 - self._n_bytes)
        self._n_bytes += len(content)
        check_limit(self._path, self._n_bytes, "or more unpacked bytes", MAX_FILE_BYTES, WRONG_FILE)
        if not stream.eof:
            raise ValueError
        return memoryview(content)


def items_of(value: Any) -> list[Any]:
    """Those of a cell array or of an array of numbers; a lone value counts as one."""
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return value if isinstance(value, list) else [value] if value else []


def unwrapped(value: Any) -> Any:
    """Scripts often wrap a name in a second cell."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value
