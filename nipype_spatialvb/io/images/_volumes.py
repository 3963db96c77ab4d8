"""Handling runs that come as one 3-D file per scan, as from SPM's realignment."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from ..._errors import InputError, each, listing
from ...limits import MAX_SCANS, check_limit
from ...records import Array
from ..files import Source, as_source, files_in, name_pattern, natural_key
from ..surfaces import is_surface, open_surface_file
from ._images import Image, describe_grid, is_same_grid, open_image, reading

RunFiles = Source | Sequence[Source]
"""One run: a single file or folder, or a list of 3-D images."""
_SUFFIXES = (".nii", ".nii.gz", ".img", ".img.gz")


class VolumeSeries:
    """A run of 3-D images on one grid, with the `shape`, `affine` and `header` of a 4-D image.

    `paths` are in the order of the scans, and `warnings` say if that order is in doubt.
    """

    def __init__(self, paths: Sequence[Source]) -> None:
        check_limit(paths[0], len(paths), "scans", MAX_SCANS, "Give one run at a time")
        # Names that differ only in their numbers go by them: a shell puts f10 before f2.
        is_numbered = len(set(map(name_pattern, paths))) == 1
        self.paths = sorted(paths, key=natural_key) if is_numbered else list(paths)
        self.warnings = (
            _numbering_warnings(self.paths)
            if is_numbered
            else [
                f"{paths[0]}: the names of this run's scans differ in more than their numbers, so "
                "they are taken in the order given. Check it, and that no mean image is among them."
            ]
        )
        self._volumes = each(open_image, self.paths)
        first = self._volumes[0]
        self.shape = (*first.shape[:3], len(paths))
        self.affine, self.header = first.affine, first.header
        for path, volume in zip(self.paths, self._volumes, strict=True):
            self._check_scan(path, volume)

    def scans(self) -> Iterator[Array]:
        """Yield each scan as float32 [1, voxels of the grid], with x fastest."""
        for path, volume in zip(self.paths, self._volumes, strict=True):
            with reading(path):
                values = np.asarray(volume.dataobj, dtype=np.float32)
            yield values.reshape(1, -1, order="F")

    def _check_scan(self, path: Source, volume: Image) -> None:
        """Refuse an image that is not a single volume on the grid of the first scan."""
        if len(volume.shape) < 3 or np.prod(volume.shape[3:]) != 1:
            raise InputError(
                f"{path}: the image has shape {volume.shape}, but stands among single scans. "
                "Give each run as one 4-D image, or as a list or folder of 3-D ones."
            )
        if not is_same_grid(volume.shape[:3], volume.affine, self.shape[:3], self.affine):
            raise InputError(
                f"{path}: its grid is {describe_grid(volume.shape[:3], volume.affine)}, but that "
                f"of the run's first scan is {describe_grid(self.shape[:3], self.affine)}. "
                "Resample the scans to one grid, as SPM's Reslice does."
            )


def _numbering_warnings(paths: list[Source]) -> list[str]:
    """Warn if no number in the files' names counts the scans in even steps."""
    fields = zip(*(natural_key(path)[1::2] for path in paths), strict=True)
    steps = [[int(b) - int(a) for a, b in pairwise(field)] for field in fields]
    if (
        len(paths) < 3
        or not steps
        or any(len(set(increments)) == 1 and increments[0] for increments in steps)
    ):
        return []
    counter = max(steps, key=lambda increments: sum(map(bool, increments)))
    before = next((i for i, step in enumerate(counter) if step != mode(counter)), 0)
    return [
        f"{paths[before + 1]}: the numbering jumps after {paths[before].name}. Check that no scan "
        "is missing, and that these are of one run."
    ]


def scans_in(folder: Path) -> RunFiles:
    """Return a folder's one image, or its list of images whose names differ only in numbers."""
    paths = [path for path in files_in(folder) if path.name.lower().endswith(_SUFFIXES)]
    patterns = {name_pattern(Path(path.name)) for path in paths}
    if len(patterns) != 1:
        raise InputError(
            f"{folder}: a folder must hold the scans of one run, with names that differ only in "
            f"their numbers. It holds {listing(sorted(patterns)) or 'no image'}. Name the files."
        )
    return paths[0] if len(paths) == 1 else paths


def count_scans(path: Source) -> int:
    """Return the number of scans in a volume or surface file, from its header; 1 if it is 3-D."""
    shape = (open_surface_file(path) if is_surface(path) else open_image(path)).shape
    return int(shape[3]) if len(shape) > 3 else 1


def group_runs(items: Sequence[Any]) -> list[RunFiles]:
    """Turn the given files and lists of files into one entry for each run.

    A flat list of 3-D images is one run, since that is how Nipype gives a lone run's scans.
    """
    runs = _without_paired_headers(
        [list(map(as_source, item if isinstance(item, list) else [item])) for item in items]
    )
    if all(len(run) == 1 for run in runs) and _are_single_scans([run[0] for run in runs]):
        runs = [[run[0] for run in runs]]
    return [run[0] if len(run) == 1 else run for run in runs]


def _are_single_scans(paths: list[Source]) -> bool:
    """Tell whether the paths are all 3-D images.

    One that cannot be opened does not decide: its fault is reported later, with all others.
    """
    n_single = 0
    for path in paths:
        with suppress(InputError):
            if path.is_dir() or is_surface(path) or count_scans(path) > 1:
                return False
            n_single += 1
    return n_single > 0


def _without_paired_headers(runs: list[list[Source]]) -> list[list[Source]]:
    """Drop each ``.hdr`` whose ``.img`` is also given, as a pattern such as ``f*`` gives both."""
    every = {path for run in runs for path in run}
    kept = [
        [p for p in run if p.suffix != ".hdr" or Path(str(p)).with_suffix(".img") not in every]
        for run in runs
    ]
    return list(filter(None, kept))
