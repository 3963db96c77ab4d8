"""The TR: from the option, else the sidecar, else the header."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from ._images import Image
from ._text import read_text
from ._volumes import VolumeSeries

PLAUSIBLE_TR = (0.02, 30.0)
_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}


class RepetitionTime(NamedTuple):
    seconds: float | None
    source: str
    """Where it came from or, if there is none, why not. A ready design needs none."""
    warnings: tuple[str, ...] = ()


def sidecar_path(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")


def check_tr(seconds: float) -> float:
    if not _plausible(seconds):
        raise InputError(
            f"A TR of {seconds:g} s is not plausible. Give --tr in seconds, between "
            f"{PLAUSIBLE_TR[0]:g} and {PLAUSIBLE_TR[1]:g}."
        )
    return seconds


def known_tr(run: Path | str, seconds: float | None, source: str) -> float:
    if seconds is None:
        raise InputError(
            f"{run}: the TR is unknown, as {source}. "
            "Give it in seconds with --tr (interscan_interval)."
        )
    return seconds


def find_tr(
    path: Path, image: Image, given: float | None, metadata: Mapping[str, Any] | None = None
) -> RepetitionTime:
    """`metadata` takes the place of the file beside the image."""
    sidecar = (
        _from_sidecar(sidecar_path(path))
        if metadata is None
        else _from_value(metadata.get("RepetitionTime"), "metadata")
    )
    if given is None:
        return sidecar or _from_header(image)
    warnings: tuple[str, ...] = ()
    if sidecar and sidecar.seconds and abs(sidecar.seconds - given) > 1e-4:
        warnings = (
            f"{path}: the given TR, {given:g} s, overrides {sidecar.seconds:g} s in its sidecar.",
        )
    return RepetitionTime(check_tr(given), "option", warnings)


def _from_sidecar(path: Path) -> RepetitionTime | None:
    if not path.is_file():
        return None
    try:
        value = json.loads(read_text(path)[0]).get("RepetitionTime")
    except (ValueError, AttributeError):
        return RepetitionTime(None, f"its sidecar {path.name} is not a valid JSON object")
    return _from_value(value, f"sidecar {path.name}")


def _from_value(value: Any, source: str) -> RepetitionTime | None:
    if value is None:
        return None
    if type(value) not in (int, float) or not _plausible(value):
        return RepetitionTime(None, f"its {source} gives {value!r}, not a TR in seconds")
    return RepetitionTime(float(value), "sidecar")


def _from_header(image: Image) -> RepetitionTime:
    header = image.header
    if isinstance(image, VolumeSeries):
        return RepetitionTime(None, "the headers of single scans hold none")
    value = float(header.get_zooms()[3])
    try:
        unit = header.get_xyzt_units()[1]
    except (AttributeError, KeyError):
        unit = "unknown"
    seconds = round(value * _SECONDS_PER_UNIT.get(unit, 1), 6)
    if unit == "unknown" and value == 1:
        return RepetitionTime(None, "its header gives 1 without a unit, a converter's default")
    if not _plausible(seconds):
        return RepetitionTime(None, f"its header gives {value:g} ({unit}), which is not plausible")
    return RepetitionTime(seconds, "header")


def _plausible(seconds: float) -> bool:
    return PLAUSIBLE_TR[0] <= seconds <= PLAUSIBLE_TR[1]
