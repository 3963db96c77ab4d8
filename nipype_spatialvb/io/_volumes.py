"""Runs that come as one 3-D file per scan, as from SPM's realignment."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._records.arrays import Array
from ._images import check_same_grid, open_image, reading

RunFiles = Path | Sequence[Path]
_NUMBER = re.compile(r"([0-9]+)")


class VolumeSeries:
    """Stands in for a 4-D image."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = _in_order(paths)
        self._volumes = [open_image(path) for path in self.paths]
        first = self._volumes[0]
        self.shape = (*first.shape[:3], len(paths))
        self.affine, self.header = first.affine, first.header
        for path, volume in zip(self.paths, self._volumes, strict=True):
            if len(volume.shape) < 3 or np.prod(volume.shape[3:]) != 1:
                raise InputError(
                    f"{path}: the image has shape {volume.shape}, but stands among single scans. "
                    "Give each run as one 4-D image, or as a list of 3-D ones."
                )
            check_same_grid(path, volume, self.shape[:3], self.affine)

    def scans(self) -> Iterator[Array]:
        for path, volume in zip(self.paths, self._volumes, strict=True):
            with reading(path):
                values = np.asarray(volume.dataobj, dtype=np.float32)
            yield values.reshape(1, -1, order="F")


def count_scans(path: Path) -> int:
    shape = open_image(path).shape
    return int(shape[3]) if len(shape) > 3 else 1


def group_runs(items: Sequence[str | Sequence[str]]) -> list[RunFiles]:
    """Nipype gives the only run's 3-D files as a flat list."""
    runs = [[Path(item)] if isinstance(item, str) else list(map(Path, item)) for item in items]
    if all(len(run) == 1 and count_scans(run[0]) == 1 for run in runs):
        runs = [[run[0] for run in runs]]
    return [run[0] if len(run) == 1 else run for run in runs]


def _in_order(paths: Sequence[Path]) -> list[Path]:
    """Names that differ only in their numbers go by them: a shell puts f10 before f2."""
    pieces = {path: _NUMBER.split(str(path)) for path in paths}
    if len({tuple(parts[::2]) for parts in pieces.values()}) > 1:
        return list(paths)
    return sorted(paths, key=lambda path: list(map(int, pieces[path][1::2])))
