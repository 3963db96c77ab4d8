"""The echoes, and the magnitude and phase, of one acquisition. They are never separate runs."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ..files import Source
from ._bids_files import BidsDataset, BidsFile, parse_name

ECHO_AND_PART = ("echo", "part")
_VARY_WITHIN_ACQUISITION = (*ECHO_AND_PART, "rec", "desc")
"""The entities in which images of the same scans may differ."""


def is_magnitude(file: BidsFile) -> bool:
    """Say whether `file` is of the magnitude, as is any file without ``part-`` in its name."""
    return file.entities.get("part", "mag") == "mag"


def without_spare_echoes(images: Sequence[BidsFile]) -> list[BidsFile]:
    """Drop each image with ``echo-`` in its name that lies beside another echo or a combination.

    fMRIPrep may write each echo beside their combination, or leave ``echo-1`` in the latter's name.
    """
    counts = Counter(image.entity_pairs(but=("echo",)) for image in images)
    combined = {image.acquisition() for image in images if "echo" not in image.entities}
    return [
        image
        for image in images
        if "echo" not in image.entities
        or (counts[image.entity_pairs(but=("echo",))] == 1 and image.acquisition() not in combined)
    ]


def same_scan_warnings(runs: Sequence[Source]) -> list[str]:
    """Return a warning for each set of `runs` whose names say that they hold the same scans.

    That happens when a user gives a pattern that also matches each echo.
    """
    groups: dict[Any, list[BidsFile]] = {}
    for file in filter(None, (parse_name(run) for run in runs if isinstance(run, Path))):
        if {"sub", "task"} <= set(file.entities):
            key = file.path.parent, file.suffix, file.entity_pairs(but=_VARY_WITHIN_ACQUISITION)
            groups.setdefault(key, []).append(file)
    return [
        f"{listing(str(file.path) for file in files)}: by their names they hold the same scans, "
        "but they are fitted as separate runs. Give one magnitude image of each acquisition."
        for files in groups.values()
        if len({file.entity_pairs() for file in files}) > 1
    ]


def uncombined_echoes_error(folder: Path, images: Sequence[BidsFile]) -> InputError:
    """Make the error for a `folder` whose `images` are single echoes that were never combined."""
    echoes = sorted({image.entities["echo"] for image in images})
    return InputError(
        f"{folder}: it has the echoes {listing(echoes)} of each run, but not their combination. "
        f"Have fMRIPrep combine them, or choose one, as with --filter echo-{echoes[0]}."
    )


def events_of(raw: BidsDataset, run: BidsFile) -> Path | None:
    """Find the events file of `run` in the `raw` dataset, or return None if it has none.

    It is the most specific file that the run inherits, unless one in a folder nearer to the run is
    named for an echo or a part. If there are several of those, they must have the same content.
    """
    of_run = raw.inherited(run, "events", ".tsv")[-1:]
    of_echoes: list[Path] = []
    for echo_and_part in _echoes_and_parts(raw, run, "events"):
        with suppress(InputError):
            of_echoes += raw.inherited(_with_entities(run, echo_and_part), "events", ".tsv")[-1:]
    depth = max((len(path.parts) for path in of_run + of_echoes), default=0)
    if not of_echoes or (of_run and len(of_run[0].parts) == depth):
        return of_run[0] if of_run else None
    nearest = list(dict.fromkeys(path for path in of_echoes if len(path.parts) == depth))
    if len({path.read_bytes() for path in nearest if path.is_file()}) > 1:
        raise InputError(
            f"{run.path}: its events files {listing(path.name for path in nearest)} differ, "
            "though they are of one acquisition. Keep one of them."
        )
    return nearest[0]


def raw_metadata(raw: BidsDataset, run: BidsFile) -> dict[str, Any]:
    """Return the merged sidecars of `run` in the `raw` dataset.

    A combination of echoes has no raw sidecar of its own, so the first echo's fills in.
    """
    of_run = raw.metadata(run)
    for echo_and_part in _echoes_and_parts(raw, run, "bold"):
        with suppress(InputError):
            named = _with_entities(
                run, {key: run.entities.get(key, echo_and_part[key]) for key in echo_and_part}
            )
            if is_magnitude(named) and (found := raw.metadata(named)) != of_run:
                return found
    return of_run


def _echoes_and_parts(raw: BidsDataset, run: BidsFile, suffix: str) -> list[dict[str, str]]:
    """List the distinct ``echo`` and ``part`` entities of the files in or above the run's folder.

    Only files with this `suffix` count. An item is a dict such as ``{"echo": "1", "part": "mag"}``.
    """
    files = (file for level in raw.levels(run) for file in level if file.suffix == suffix)
    found = {
        tuple((k, v) for k, v in file.entities.items() if k in ECHO_AND_PART) for file in files
    }
    return [dict(pairs) for pairs in sorted(found) if pairs]


def _with_entities(run: BidsFile, entities: dict[str, str]) -> BidsFile:
    """Return a copy of `run` with these `entities` added or replaced. Its path stays as it is."""
    return replace(run, entities={**run.entities, **entities})
