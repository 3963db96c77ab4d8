"""Scans that preprocessing removed. The raw dataset's events still count from its first scan."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...records import doubt
from ..files import Source
from ..surfaces import is_surface, open_surface_file
from ._bids_files import BidsFile, Dataset

_REMOVED = "ScansRemovedSinceRaw"
"""Our own key in a run's metadata."""
_DISCARDED = "NumberOfVolumesDiscardedByUser"


def trimming(
    raw: Dataset, run: BidsFile, before: Mapping[str, Any], after: Mapping[str, Any]
) -> dict[str, int]:
    """From the two images' headers, else from their sidecars `before` and `after`."""
    sources = (
        file.path
        for file in raw.functional_files(run.entities["sub"], run.entities["task"])
        if (file.suffix, file.extension[:4], file.acquisition())
        == ("bold", ".nii", run.acquisition())
    )
    # Of several echoes or parts, some may end with noise scans.
    length = min(filter(None, map(_count_scans, sources)), default=None)
    if length and (kept := _count_scans(run.path)):
        removed = length - kept
    else:
        earlier, later = before.get(_DISCARDED, 0), after.get(_DISCARDED, 0)
        removed = later - earlier if type(earlier) is type(later) is int else 0
    return {_REMOVED: removed} if removed > 0 else {}


def trimming_doubts(path: Source, metadata: Mapping[str, Any], tr: float | None) -> list[str]:
    if not (tr and type(removed := metadata.get(_REMOVED)) is int):
        return []
    return [
        doubt(
            f"{path}: it has {removed} scans fewer than the raw image, from whose first scan the "
            f"events count. If the first ones were removed, the onsets are {removed * tr:g} s "
            "late: preprocess the whole run, or correct the events."
        )
    ]


def _count_scans(path: Path) -> int | None:
    """None if it cannot be read. Raw images are not needed, and are often not fetched."""
    import nibabel as nib

    with suppress(Exception):
        if is_surface(path):
            return len(open_surface_file(path).maps)
        image: Any = nib.load(path)
        return int(image.shape[3])
    return None
