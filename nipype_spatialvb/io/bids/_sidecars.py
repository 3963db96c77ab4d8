"""The JSON files that describe a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ._bids_files import Dataset, parse_name, read_sidecar

TIMING_KEYS = ("RepetitionTime", "VolumeTiming", "StartTime", "SliceTimingCorrected")


def sidecars_of(path: Path) -> list[Path]:
    """Those that it inherits in a BIDS dataset, and last the one beside it."""
    own = path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")
    roots = [
        folder for folder in path.parents[2:4] if (folder / "dataset_description.json").is_file()
    ]
    run = parse_name(path)
    inherited = Dataset(roots[0]).inherited(run, "bold", ".json") if run and roots else []
    return [file for file in dict.fromkeys([*inherited, own]) if file.is_file()]


def read_metadata(path: Path) -> dict[str, Any]:
    return {key: value for file in sidecars_of(path) for key, value in read_sidecar(file).items()}


def slice_timing(path: Path, metadata: Mapping[str, Any]) -> tuple[float | None, bool]:
    """fMRIPrep's StartTime, in seconds, and whether the slices were brought to one time."""
    start, corrected = metadata.get("StartTime"), metadata.get("SliceTimingCorrected") or False
    is_time = start is None or (type(start) in (int, float) and abs(start) < 1e9)
    if not (is_time and isinstance(corrected, bool)):
        raise InputError(
            f"{path}: its sidecar gives StartTime {start!r} and SliceTimingCorrected "
            f"{corrected!r}. Make them a number of seconds, and true or false."
        )
    return start, corrected
