"""Detects scans that preprocessing removed, although the events count from the first raw scan."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...records import doubt
from ..files import Source
from ..surfaces import is_surface, open_surface_file
from ._bids_files import BidsDataset, BidsFile

_REMOVED = "ScansRemovedSinceRaw"
"""The key, which is ours and not BIDS's, of the number of removed scans in a run's metadata."""
_DISCARDED = "NumberOfVolumesDiscardedByUser"


def removed_scans_entry(
    raw: BidsDataset, run: BidsFile, before: Mapping[str, Any], after: Mapping[str, Any]
) -> dict[str, int]:
    """Return ``{_REMOVED: count}`` for the scans that preprocessing cut from `run`, or ``{}``.

    The count comes from the headers of the raw and the preprocessed image. If either cannot be
    read, it comes from the raw sidecar, `before`, and the preprocessed one, `after`.
    """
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
    """Return a doubt about the onsets if `metadata` says that the run at `path` has lost scans.

    `tr` is in seconds. Without it there is no doubt.
    """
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
    """Return the number of scans in an image, or None if it cannot be read.

    That is no fault, since raw images are not needed and are often not fetched.
    """
    import nibabel as nib

    with suppress(Exception):
        if is_surface(path):
            return len(open_surface_file(path).maps)
        image: Any = nib.load(path)
        return int(image.shape[3])
    return None
