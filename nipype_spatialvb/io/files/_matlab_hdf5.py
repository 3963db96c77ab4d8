"""Reading MAT-files of version 7.3, which are HDF5, with h5py.

SciPy does not read this version. pymatreader does, but drops every cell array of one item, so that
SPM's ``pmod`` for one condition with two modulators looks like that for two with one each.
"""

import io
from collections.abc import Callable, Collection, Iterable
from math import prod
from typing import Any

import numpy as np

from ..._errors import InputError
from ...limits import MAX_CELLS, MAX_LINES, check_limit
from ._in_memory import Source
from ._text import WRONG_FILE

_SIGNATURE, _HEADER_BYTES = b"\x89HDF\r\n\x1a\n", 512
_NUMERIC = ("double", "single", "logical", "int", "uint")
_MAX_DEPTH = 20


class UnsupportedValue:
    """A placeholder for a MATLAB value that is not read: an object, a sparse or a complex array."""


def is_hdf5(content: bytes) -> bool:
    """Tell whether a MAT-file's bytes are of version 7.3, by HDF5's signature after the header."""
    return content.startswith(_SIGNATURE, _HEADER_BYTES)


def read_hdf5_variables(
    path: Source, content: bytes, choose: Callable[[Collection[str]], Iterable[str]]
) -> dict[str, Any]:
    """Read variables by name from a file's bytes, in the forms that `read_variables` returns.

    `choose` takes the names of all the file's variables, and returns those that are wanted.
    """
    import h5py  # type: ignore[import-untyped]

    with h5py.File(io.BytesIO(content), "r") as file:
        reader = _Hdf5Reader(path, file, h5py)
        names = [name for name in file if not name.startswith("#")]
        return {name: reader.value(reader.member(file, name), 0) for name in choose(names)}


class _Hdf5Reader:
    """Converts a file's HDF5 datasets and groups (nodes) to Python values, within size limits.

    MATLAB stores arrays with their axes reversed, and cells as references to other arrays.
    """

    def __init__(self, path: Source, file: Any, h5py: Any) -> None:
        self._path, self._file, self._h5py = path, file, h5py
        self._n_parts = self._n_numbers = 0

    def member(self, group: Any, name: str) -> Any:
        """Return an HDF5 group's member `name`, and refuse a link to another place or file."""
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            raise self._link_error()
        return group[name]

    def value(self, node: Any, depth: int) -> Any:
        """Convert a dataset or group that lies inside `depth` cells or structs."""
        self._n_parts += 1
        check_limit(self._path, self._n_parts, "or more parts", MAX_LINES, WRONG_FILE)
        check_limit(self._path, depth, "or more cells within cells", _MAX_DEPTH, WRONG_FILE)
        kind = _class_of(node)
        if isinstance(node, self._h5py.Group):
            return self._structs(node, depth) if kind == "struct" else UnsupportedValue()
        if node.attrs.get("MATLAB_empty"):
            return {"char": "", "cell": [], "struct": []}.get(kind, np.empty(0))
        if kind == "cell":
            return self._cells(node, depth)
        if node.dtype.kind not in "fiub" or not kind.startswith((*_NUMERIC, "char")):
            return UnsupportedValue()
        values = np.atleast_2d(self._array(node).T)
        if kind != "char":
            return values.astype(float)
        # As in the older format, a matrix of characters is a list of names.
        width, encoding = ("<u4", "utf-32-le") if values.itemsize == 4 else ("<u2", "utf-16-le")
        rows = [row.astype(width).tobytes().decode(encoding) for row in values]
        return rows[0] if len(rows) == 1 else rows

    def _cells(self, node: Any, depth: int) -> list[Any]:
        """Convert each value that a dataset of references points to."""
        return [
            self.value(self._file[reference], depth + 1) for reference in self._array(node).ravel()
        ]

    def _structs(self, group: Any, depth: int) -> list[dict[str, Any]]:
        """Convert a struct, or an array of them, to a list of dicts.

        In an array of structs, each field is a list of references without a class.
        """
        fields = {name: self.member(group, name) for name in group}
        columns = [
            [self.value(node, depth + 1)] if _class_of(node) else self._cells(node, depth)
            for node in fields.values()
        ]
        return [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]

    def _array(self, node: Any) -> Any:
        """Read a dataset, once its size is checked and its data are known to be in this file."""
        if node.is_virtual or node.external:
            raise self._link_error()
        if node.dtype.itemsize > 16:
            raise ValueError
        self._n_numbers += prod(node.shape)
        for count in (self._n_numbers, prod(node.chunks or ())):
            check_limit(self._path, count, "or more values", MAX_CELLS, WRONG_FILE)
        return np.asarray(node[()])

    def _link_error(self) -> InputError:
        """Make the error for a file that links to data elsewhere."""
        return InputError(f"{self._path}: it links to data elsewhere. Save it again from MATLAB.")


def _class_of(node: Any) -> str:
    """Return a node's MATLAB class, such as ``double`` or ``cell``, or an empty string."""
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
