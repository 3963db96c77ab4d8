"""Reading variables from MATLAB's MAT-files, such as SPM's conditions and regressors."""

import io
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from ..._errors import InputError, listing
from ...limits import MAX_CELLS, check_limit
from ._in_memory import Source
from ._isolation import call_isolated
from ._matlab_hdf5 import UnsupportedValue, is_hdf5, read_hdf5_variables
from ._text import WRONG_FILE, read_bytes

_HEADER_BYTES = 128
_OCTAVE_TEXT = b"# Created by Octave"
_TEXT_CODECS = {b"IM": "utf-16-le", b"MI": "utf-16-be"}
"""By the header's last two bytes, which give the byte order. SciPy's default garbles accents."""
_UNNAMED_OBJECT = "None"
"""What SciPy before 1.18 calls every variable that is an object, such as a string array."""
_MAX_UNPACKED_BYTES = 10**9


def is_matlab(path: Source) -> bool:
    """Tell by its first bytes whether a file was saved by MATLAB or Octave."""
    return read_bytes(path, _HEADER_BYTES).startswith((b"MATLAB ", _OCTAVE_TEXT))


def read_variables(
    path: Source, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """Read variables, by name, from a MAT-file saved with ``-v6``, ``-v7`` or ``-v7.3``.

    The result has all `required` variables, and those `optional` ones that the file holds.
    Numbers come as float arrays of at least two axes, unless they are empty. Text comes as a str,
    a matrix of characters as a list of its rows, a cell array as a flat list, and a struct array
    as a list of dicts. Anything else is an `UnsupportedValue`.
    """
    content = read_bytes(path)
    if content.startswith(_OCTAVE_TEXT):
        raise InputError(f"{path}: this is Octave's text format. Save it with -v7.")

    def choose(names: Collection[str]) -> set[str]:
        if missing := [name for name in required if name not in names]:
            if _UNNAMED_OBJECT in names:
                raise InputError(
                    f"{path}: the variables {listing(missing)} are missing, or are strings or "
                    "other objects. Use numbers and cell arrays, with text in single quotes."
                )
            raise InputError(
                f"{path}: it lacks the variables {listing(missing)}, and holds {listing(names)}. "
                f"{WRONG_FILE}."
            )
        return {*required, *optional} & set(names)

    try:
        read = read_hdf5_variables if is_hdf5(content) else _read_with_scipy
        return read(path, content, choose)
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path}: the MAT-file is truncated or damaged, or unpacks to more than "
            f"{_MAX_UNPACKED_BYTES / 1e9:g} GB. {WRONG_FILE}."
        ) from None
    except Exception:  # the libraries raise a dozen classes for damage
        raise InputError(f"{path}: the MAT-file is truncated or damaged. Save it again.") from None


def _read_with_scipy(
    path: Source, content: bytes, choose: Callable[[Collection[str]], Iterable[str]]
) -> dict[str, Any]:
    """Read the variables that `choose` picks from a file saved with ``-v6`` or ``-v7``.

    `content` is the file's bytes. `choose` takes all variables' names and returns those wanted.
    SciPy trusts a file's sizes and type codes, and one wrong byte can crash it, so it runs in a
    child process. It loads every variable, since it misses a truncation in one that it skips.
    """
    from scipy.io import loadmat

    codec = _TEXT_CODECS[content[_HEADER_BYTES - 2 : _HEADER_BYTES]]

    def load() -> dict[str, Any]:
        stored = loadmat(io.BytesIO(content), uint16_codec=codec)
        names = [name for name in stored if not name.startswith("__")]
        return {name: _plain_value(path, stored[name]) for name in choose(names)}

    return call_isolated(load, _MAX_UNPACKED_BYTES)


def _plain_value(path: Source, value: Any) -> Any:
    """Convert a value of SciPy's `loadmat` to the form that `read_variables` returns."""
    if type(value) is not np.ndarray or value.dtype.kind == "c":
        return UnsupportedValue()
    check_limit(path, value.size, "or more values", MAX_CELLS, WRONG_FILE)
    elements = value.ravel(order="F")
    if fields := value.dtype.names:
        return [{name: _plain_value(path, struct[name]) for name in fields} for struct in elements]
    if value.dtype == object:  # a struct without fields comes as a cell of None
        return [_plain_value(path, cell) for cell in elements if cell is not None]
    if value.dtype.kind == "U":
        if "\N{REPLACEMENT CHARACTER}" in "".join(elements):
            raise ValueError("SciPy could not decode some text")
        return elements.tolist() if value.size > 1 else "".join(elements)
    return value.astype(float) if value.size else np.empty(0)


def items_of(value: Any) -> list[Any]:
    """List the items of a cell array or of an array of numbers. A lone value counts as one."""
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return value if isinstance(value, list) else [value] if value else []


def unwrapped(value: Any) -> Any:
    """Take a value out of a cell array of one, in which scripts often wrap a name."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value
