"""Keeping a sampler's state on disk, so that a killed job can resume."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._version import __version__
from ...geometry import Volume
from ...records import Array, BoldInfo, Design, Tissues
from ..files import check_writable
from ..surfaces import sheets_of
from ._archive import open_archive, write_archive

_VERSION = 1
_LARGEST_SHARE_OF_TIME = 0.05


class CheckpointFile:
    """The file in which one sampler's job saves its state, and the clock that says when.

    Parameters
    ----------
    folder
        Where the file goes.
    identity
        All that the result depends on, as from `fit_identity`. Its digest names the file, so that
        another job gets another one.
    interval
        The least time between saves, in seconds. It grows if saving would take over 5 % of the
        time.
    report
        Is called with a message if the file is damaged or cannot be written.
    """

    def __init__(
        self, folder: Path, identity: Any, interval: float, report: Callable[[str], None]
    ) -> None:
        check_writable(folder)
        text = json.dumps([__version__, identity], sort_keys=True, default=_digest)
        self.path = folder / f"checkpoint-{sha256(text.encode()).hexdigest()[:16]}.npz"
        self._interval, self._report = interval, report
        self._due = time.monotonic() + interval

    def restore(self, state: Mapping[str, Array]) -> bool:
        """Fill the arrays of `state` in place from the file, and tell whether that succeeded."""
        if not self.path.exists():
            return False
        try:
            with open_archive(self.path, "checkpoint", _VERSION) as (_, arrays):
                # All is read before any is used, so that a damaged file changes nothing.
                saved = {name: arrays[name].reshape(state[name].shape) for name in state}
        except InputError:
            self._report(f"{self.path} is damaged, so the chains start afresh")
            return False
        for name, values in saved.items():
            state[name][...] = values
        return True

    def is_due(self) -> bool:
        """Tell whether it is time to save again."""
        return time.monotonic() >= self._due

    def save(self, state: Mapping[str, Array]) -> None:
        """Write the arrays of `state`, and set the next time. A failure is reported, not raised."""
        start = time.monotonic()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_archive(self.path, "checkpoint", _VERSION, {}, state)
        except OSError as error:
            self._report(f"going on without a new checkpoint, which could not be written: {error}")
        end = time.monotonic()
        self._due = end + max(self._interval, (end - start) / _LARGEST_SHARE_OF_TIME)

    def remove(self) -> None:
        """Delete the file, if it exists."""
        self.path.unlink(missing_ok=True)


def fit_identity(
    settings: Any, bold: BoldInfo, design: Design, tissues: Tissues | None
) -> list[Any]:
    """List all that a sampler's result depends on: settings, space, data, design and tissues."""
    if isinstance(space := bold.space, Volume):
        geometry = [space.mask]
    else:
        geometry = [space.positions(), *(sheet.triangles for sheet in sheets_of(space).values())]
    data = [*geometry, *(run.digest for run in bold.runs)]
    model = [[run.task, run.nuisance] for run in design.runs]
    return [asdict(settings), data, model, tissues.labels if tissues else None]


def _digest(array: Array) -> str:
    """Hash an array's shape and values, to stand for it in JSON."""
    return sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()
