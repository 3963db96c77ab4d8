"""The echoes and the complex parts of one acquisition. They are never runs of their own."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, listing
from ..files import Source
from ._bids_files import BidsFile, Dataset, parse_name

OF_SIGNAL = ("echo", "part")
_OF_ONE_ACQUISITION = (*OF_SIGNAL, "rec", "desc")


def is_magnitude(file: BidsFile) -> bool:
    return file.entities.get("part", "mag") == "mag"


def without_spare_echoes(images: Sequence[BidsFile]) -> list[BidsFile]:
    """An image with an echo in its name stays only if it is the one image of its acquisition.

    fMRIPrep may write each echo beside their combination, or leave ``echo-1`` in the latter's name.
    """
    counts = Counter(image.values(but=("echo",)) for image in images)
    combined = {image.acquisition() for image in images if "echo" not in image.entities}
    return [
        image
        for image in images
        if "echo" not in image.entities
        or (counts[image.values(but=("echo",))] == 1 and image.acquisition() not in combined)
    ]


def same_scan_warnings(runs: Sequence[Source]) -> list[str]:
    """For runs that a user names, as with a pattern that also matches each echo."""
    groups: dict[Any, list[BidsFile]] = {}
    for file in filter(None, (parse_name(run) for run in runs if isinstance(run, Path))):
        if {"sub", "task"} <= set(file.entities):
            key = file.path.parent, file.suffix, file.values(but=_OF_ONE_ACQUISITION)
            groups.setdefault(key, []).append(file)
    return [
        f"{listing(str(file.path) for file in files)}: by their names they hold the same scans, "
        "but they are fitted as separate runs. Give one magnitude image of each acquisition."
        for files in groups.values()
        if len({file.values() for file in files}) > 1
    ]


def only_echoes(folder: Path, images: Sequence[BidsFile]) -> InputError:
    echoes = sorted({image.entities["echo"] for image in images})
    return InputError(
        f"{folder}: it has the echoes {listing(echoes)} of each run, but not their combination. "
        f"Have fMRIPrep combine them, or choose one, as with --filter echo-{echoes[0]}."
    )


def events_of(raw: Dataset, run: BidsFile) -> Path | None:
    """Those that apply to the run, unless a file nearer to it is named for an echo or a part."""
    own = raw.inherited(run, "events", ".tsv")[-1:]
    others: list[Path] = []
    for signal in _signals(raw, run, "events"):
        with suppress(InputError):
            others += raw.inherited(_with(run, signal), "events", ".tsv")[-1:]
    depth = max((len(path.parts) for path in own + others), default=0)
    if not others or (own and len(own[0].parts) == depth):
        return own[0] if own else None
    nearest = list(dict.fromkeys(path for path in others if len(path.parts) == depth))
    if len({path.read_bytes() for path in nearest if path.is_file()}) > 1:
        raise InputError(
            f"{run.path}: its events files {listing(path.name for path in nearest)} differ, "
            "though they are of one acquisition. Keep one of them."
        )
    return nearest[0]


def raw_metadata(raw: Dataset, run: BidsFile) -> dict[str, Any]:
    """A combination of echoes has no raw sidecar of its own, so the first echo's fills in."""
    own = raw.metadata(run)
    for signal in _signals(raw, run, "bold"):
        with suppress(InputError):
            named = _with(run, {key: run.entities.get(key, signal[key]) for key in signal})
            if is_magnitude(named) and (found := raw.metadata(named)) != own:
                return found
    return own


def _signals(raw: Dataset, run: BidsFile, suffix: str) -> list[dict[str, str]]:
    """Each choice of echo and part that a file in the run's folders is named for."""
    files = (file for level in raw.levels(run) for file in level if file.suffix == suffix)
    found = {tuple((k, v) for k, v in file.entities.items() if k in OF_SIGNAL) for file in files}
    return [dict(pairs) for pairs in sorted(found) if pairs]


def _with(run: BidsFile, entities: dict[str, str]) -> BidsFile:
    return replace(run, entities={**run.entities, **entities})
