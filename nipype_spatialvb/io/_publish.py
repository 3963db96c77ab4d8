"""Put results into the output folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError
from ._atomic import copy_file
from ._summary import read_json, write_json

SUPERSEDED_FOLDER = "previous"


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written to, without making it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{folder}: {nearest} is not a writable folder. Choose another.")


def publish(
    folder: Path, files: Sequence[Path], summary: dict[str, Any], summary_name: str
) -> list[Path]:
    """Copy `files`, then write the summary, which lists them.

    Files of an earlier analysis that this one does not replace are moved aside, so that
    no old map can pass for a result of the new fit.
    """
    folder.mkdir(parents=True, exist_ok=True)
    names = [file.name for file in files]
    for name in set(_earlier_files(folder, summary_name)) - set(names):
        (folder / SUPERSEDED_FOLDER).mkdir(exist_ok=True)
        os.replace(folder / name, folder / SUPERSEDED_FOLDER / name)
    for file in files:
        copy_file(file, folder / file.name)
    write_json(folder / summary_name, summary | {"files": names})
    return [folder / name for name in (*names, summary_name)]


def _earlier_files(folder: Path, summary_name: str) -> list[str]:
    try:
        listed = read_json(folder / summary_name)["files"]
        return [path.name for path in folder.iterdir() if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []
