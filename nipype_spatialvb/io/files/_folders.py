"""Listing a folder's files, and reading their order and run numbers from their names."""

import re
from pathlib import Path

from ..._errors import InputError
from ._in_memory import Source

_DIGITS = re.compile(r"([0-9]+)")
_RUN = re.compile(r"(?i)(?:^|[-_. ])run[-_ ]?([0-9]+)(?=$|[-_. ])")
_IGNORED_FILE = re.compile(r"(?i)[.~].*|.*~|thumbs\.db|desktop\.ini")


def files_in(folder: Path) -> list[Path]:
    """List a folder's files in natural order, without hidden files, backups and thumbnails."""
    try:
        paths = [path for path in folder.iterdir() if not path.is_dir()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check its permissions.") from None
    return sorted(
        (path for path in paths if not _IGNORED_FILE.fullmatch(path.name)), key=natural_key
    )


def natural_key(path: Source) -> list[str | int]:
    """Return a sort key that compares digits as numbers, so that f2 comes before f10.

    Text is at the key's even positions, and numbers are at its odd ones.
    """
    return [int(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(str(path)))]


def name_pattern(path: Source) -> str:
    """Return the path with each number replaced by ``#``, which is equal for a numbered series."""
    return _DIGITS.sub("#", str(path))


def run_number(path: Source | str) -> int | None:
    """Return the number in a file name's ``run-01``, ``run1`` or the like, or None."""
    match = _RUN.search(Path(str(path)).name)
    return int(match[1]) if match else None


def without_run_number(path: Source) -> str:
    """Return a file's stem less its run number, or ``event`` if nothing is left."""
    return _RUN.sub("", Path(path.name).stem).strip("-_. ") or "event"
