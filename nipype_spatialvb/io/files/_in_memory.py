"""Stand-ins for files, so that data given in Python meet the same readers and checks."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError


@dataclass(eq=False)
class InMemory:
    """Data in memory that a reader takes in place of a path.

    It has the few members of `Path` that readers use. `name` says in messages which argument it
    came from, such as ``events[0]``.
    """

    name: str
    suffix = ""

    def __str__(self) -> str:
        return self.name

    def is_dir(self) -> bool:
        """Return False, as `Path.is_dir` does for a file."""
        return False


@dataclass(eq=False)
class TableInMemory(InMemory):
    """A table given in Python, held as the UTF-8 text of a file."""

    content: bytes
    """The text. The rows start on line 3, after a ``sep=`` line and a header, or two blanks."""


Source = Path | InMemory
"""What a reader takes: a file's path, or data in memory."""


def as_source(given: str | Source) -> Source:
    """Turn a string into a `Path`. Data in memory pass through unchanged."""
    return given if isinstance(given, InMemory) else Path(given)


def place_in(source: Source, line: int) -> str:
    """Name a table's `line`, counted from 1, for a message.

    A file has ``events.tsv, line 3``. A table in memory has ``events, row 0``, as in Python.
    """
    return f"{source}, row {line - 3}" if isinstance(source, InMemory) else f"{source}, line {line}"


def is_path(value: Any) -> bool:
    """Tell whether a user's value is a string or a path object, rather than data."""
    return isinstance(value, str | os.PathLike)


def path_text(value: Any) -> str:
    """Return a path as a string, with ``~`` expanded."""
    return os.path.expanduser(os.fsdecode(value))


def labelled_items(value: Any, label: str) -> tuple[list[Any], list[str]]:
    """Return the items of the argument called `label`, and a name for each in messages.

    A list or tuple gives ``label[0]``, ``label[1]`` and so on, and may not be empty. Any other
    value is a single item, called `label`.
    """
    if not isinstance(value, list | tuple):
        return [value], [label]
    if not value:
        raise InputError(f"{label}: the list is empty. Give one item for each run.")
    return list(value), [f"{label}[{number}]" for number in range(len(value))]


def cached_fdata(image: Any) -> Any:
    """Return the array that a nibabel image's `get_fdata` has cached, or None.

    The user may have edited it in place. nibabel's public route needs the array's type, and with
    any other reads the whole file again, so the attribute is read directly.
    """
    return getattr(image, "_fdata_cache", None)
