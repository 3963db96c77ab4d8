"""Data that are given in Python in place of a file. They meet the same readers and checks."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import InputError


@dataclass(eq=False)
class InMemory:
    """Answers the few questions that readers ask of a path. Its name is its argument's."""

    name: str
    suffix = ""

    def __str__(self) -> str:
        return self.name

    def is_dir(self) -> bool:
        return False


@dataclass(eq=False)
class TableInMemory(InMemory):
    content: bytes
    """A line that names the separator, the header, and then the rows."""


Source = Path | InMemory


def as_source(given: str | Source) -> Source:
    return given if isinstance(given, InMemory) else Path(given)


def place_in(source: Source, line: int) -> str:
    """For a message. Rows in memory count from 0, as in Python."""
    return f"{source}, row {line - 3}" if isinstance(source, InMemory) else f"{source}, line {line}"


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def path_text(value: Any) -> str:
    return os.path.expanduser(os.fsdecode(value))


def labelled(value: Any, label: str) -> tuple[list[Any], list[str]]:
    """A list's items, or a lone one, and what to call each."""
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
