"""Interpreting --events and --event-duration: the files, their conditions' names and durations."""

import re
from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import InputError, listing
from ...records import DesignOptions
from ..files import Source, as_source, files_in, without_run_number
from ..tables import checked_name

_NOT_TIMING = re.compile(r"(?i)readme.*|.*\.(json|nii|nii\.gz|fsf)")
_ANY_CONDITION = ""


class TimingFile(NamedTuple):
    """A timing file, with the name that the user gave its condition by ``NAME=FILE``, if any."""

    path: Source
    given_name: str | None = None

    @property
    def name(self) -> str:
        """The name of the file's one condition: as given, or else its stem less any run number."""
        name = self.given_name
        return checked_name(without_run_number(self.path) if name is None else name, str(self.path))


def timing_files(item: Any) -> list[TimingFile]:
    """List the timing files in a file, a (name, file) pair, a folder, or a nested list of those."""
    if isinstance(item, list):
        return [file for part in item for file in timing_files(part)]
    if isinstance(item, tuple):
        return [TimingFile(Path(item[1]), item[0])]
    if not as_source(item).is_dir():
        return [TimingFile(as_source(item))]
    if not (paths := [p for p in files_in(Path(item)) if not _NOT_TIMING.fullmatch(p.name)]):
        raise InputError(f"{item}: the folder holds no timing files. Give the one that does.")
    return list(map(TimingFile, paths))


def are_groups(items: list[Any]) -> bool:
    """Tell whether every item is a folder or a list, and so could hold one run's files."""
    return all(
        isinstance(entry, list) or (not isinstance(entry, tuple) and as_source(entry).is_dir())
        for entry in items
    )


def event_durations(options: DesignOptions, bare: Sequence[str]) -> dict[str, float | None]:
    """Return the seconds that --event-duration gives each condition in `bare`, or None.

    `bare` are the conditions whose files give no durations. A duration for any other is refused.
    """
    given = {} if options.event_durations is None else options.event_durations
    durations = given if isinstance(given, Mapping) else {_ANY_CONDITION: given}
    if not all(isfinite(seconds) and seconds >= 0 for seconds in durations.values()):
        raise InputError("An --event-duration is negative or not finite. Give it in seconds.")
    if unused := [name for name in durations if name not in bare and (name or not bare)]:
        raise InputError(
            f"--event-duration {listing(unused)} applies to no condition. Those whose files give "
            f"no durations are: {listing(bare) or 'none'}."
        )
    return {name: durations.get(name, durations.get(_ANY_CONDITION)) for name in bare}
