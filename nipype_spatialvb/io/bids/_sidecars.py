"""The JSON sidecars that describe a run, and their fields on the timing of its scans."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..files import Source
from ._bids_files import BidsDataset, parse_name, read_sidecar

_ACQUISITION_KEYS = (
    "VolumeTiming",
    "DelayTime",
    "FrameAcquisitionDuration",
    "AcquisitionDuration",
    "SliceTiming",
)
_BEFORE_THE_FIRST_SCAN = (
    "DelayAfterTrigger",
    "NumberOfVolumesDiscardedByScanner",
    "NumberOfVolumesDiscardedByUser",
)
_WITHIN_A_SCAN = ("RepetitionTimeExcitation", "RepetitionTimePreparation")
TIMING_KEYS = (
    *("RepetitionTime", "StartTime", "SliceTimingCorrected"),
    *_ACQUISITION_KEYS,
    *_BEFORE_THE_FIRST_SCAN,
    *_WITHIN_A_SCAN,
)
"""The fields of a sidecar that a fit reads."""


def sidecars_of(path: Path) -> list[Path]:
    """Return the sidecars of the image at `path`, from the most general to the most specific.

    They are those that it inherits, if it is in a BIDS dataset, and last any that lie beside it.
    """
    beside = [path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")]
    if beside[0].name.endswith((".dtseries.json", ".func.json")):  # as some fMRIPreps name it
        beside.append(beside[0].with_suffix("").with_suffix(".json"))
    roots = [
        folder for folder in path.parents[2:4] if (folder / "dataset_description.json").is_file()
    ]
    run = parse_name(path)
    inherited = BidsDataset(roots[0]).inherited(run, "bold", ".json") if run and roots else []
    return [file for file in dict.fromkeys([*inherited, *beside]) if file.is_file()]


def read_metadata(path: Path) -> dict[str, Any]:
    """Merge the sidecars of the image at `path`, so that the most specific wins."""
    return {key: value for file in sidecars_of(path) for key, value in read_sidecar(file).items()}


def seconds_list(value: Any) -> list[float] | None:
    """Return a sidecar's `value` as a list of floats, or None unless it lists numbers from 0 up."""
    if isinstance(value, list | tuple) and all(
        isinstance(seconds, int | float) and not isinstance(seconds, bool) and 0 <= seconds < 1e9
        for seconds in value
    ):
        return list(map(float, value))
    return None


def fields_without_effect(path: Source, metadata: Mapping[str, Any]) -> list[str]:
    """Return notes on the fields of `metadata` that seem to set the scans' times, but are not used.

    `path` names the run in them.
    """
    notes = [
        f"{path}: its sidecar's {key} of {metadata[key]!r:.50} shifts nothing, since BIDS counts "
        "onsets from the first scan in the file."
        for key in _BEFORE_THE_FIRST_SCAN
        if metadata.get(key)
    ]
    if metadata.get("RepetitionTime") is None:
        notes += [
            f"{path}: its sidecar's {key} is not the time between scans, and is not used."
            for key in _WITHIN_A_SCAN
            if metadata.get(key)
        ]
    return notes


def slice_timing(path: Source, metadata: Mapping[str, Any]) -> tuple[float | None, bool]:
    """Return a run's ``StartTime`` in seconds, or None, and whether its slice timing was corrected.

    fMRIPrep writes both fields to the `metadata`. Values of a wrong type are refused, in a message
    that names `path`.
    """
    start, corrected = metadata.get("StartTime"), metadata.get("SliceTimingCorrected") or False
    is_time = start is None or (type(start) in (int, float) and abs(start) < 1e9)
    if not (is_time and isinstance(corrected, bool)):
        raise InputError(
            f"{path}: its sidecar gives StartTime {start!r} and SliceTimingCorrected "
            f"{corrected!r}. Make them a number of seconds, and true or false."
        )
    return start, corrected
