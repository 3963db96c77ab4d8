"""The files in a folder, and what their names tell of their order."""

import re
from pathlib import Path

from ..._errors import InputError
from ._in_memory import Source

_DIGITS = re.compile(r"([0-9]+)")
_RUN = re.compile(r"(?i)(?:^|[-_. ])run[-_ ]?([0-9]+)(?=$|[-_. ])")
_LITTER = re.compile(r"(?i)[.~].*|.*~|thumbs\.db|desktop\.ini")


def files_in(folder: Path) -> list[Path]:
    """With f2 before f10, and without what editors and file managers leave behind."""
    try:
        paths = [path for path in folder.iterdir() if not path.is_dir()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check its permissions.") from None
    return sorted((path for path in paths if not _LITTER.fullmatch(path.name)), key=natural_key)


def natural_key(path: Source) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(str(path)))]


def name_pattern(path: Source) -> str:
    return _DIGITS.sub("#", str(path))


def run_number(path: Source | str) -> int | None:
    match = _RUN.search(Path(str(path)).name)
    return int(match[1]) if match else None


def without_run_number(path: Source) -> str:
    return _RUN.sub("", Path(path.name).stem).strip("-_. ") or "event"
