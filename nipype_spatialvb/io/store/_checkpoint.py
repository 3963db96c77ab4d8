"""A sampler's state on disk, so that a killed job can go on."""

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
    def __init__(
        self, folder: Path, identity: Any, interval: float, report: Callable[[str], None]
    ) -> None:
        """`identity` holds all that the result depends on; another job gets another file."""
        check_writable(folder)
        text = json.dumps([__version__, identity], sort_keys=True, default=_digest)
        self.path = folder / f"checkpoint-{sha256(text.encode()).hexdigest()[:16]}.npz"
        self._interval, self._report = interval, report
        self._due = time.monotonic() + interval

    def restore(self, state: Mapping[str, Array]) -> bool:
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
        return time.monotonic() >= self._due

    def save(self, state: Mapping[str, Array]) -> None:
        start = time.monotonic()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_archive(self.path, "checkpoint", _VERSION, {}, state)
        except OSError as error:
            self._report(f"going on without a new checkpoint, which could not be written: {error}")
        end = time.monotonic()
        self._due = end + max(self._interval, (end - start) / _LARGEST_SHARE_OF_TIME)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


def fit_identity(
    settings: Any, bold: BoldInfo, design: Design, tissues: Tissues | None
) -> list[Any]:
    """All that a sampler's result depends on."""
    if isinstance(space := bold.space, Volume):
        where = [space.mask]
    else:
        where = [space.positions(), *(own.triangles for own in sheets_of(space).values())]
    data = [*where, *(run.digest for run in bold.runs)]
    model = [[run.task, run.nuisance] for run in design.runs]
    return [asdict(settings), data, model, tissues.labels if tissues else None]


def _digest(array: Array) -> str:
    return sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()
