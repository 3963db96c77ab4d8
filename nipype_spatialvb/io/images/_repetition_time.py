"""The TR: from the option, else the sidecar, else the header."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._errors import InputError
from ...records import doubt
from ..files import Source
from ..surfaces import SurfaceFile
from ._images import Image
from ._volumes import VolumeSeries

PLAUSIBLE_TR = (0.02, 30.0)
_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}


class RepetitionTime(NamedTuple):
    seconds: float | None
    source: str
    """Where it came from or, if there is none, why not. A ready design needs none."""
    warnings: tuple[str, ...] = ()


def check_tr(seconds: float) -> float:
    if not _plausible(seconds):
        raise InputError(
            f"A TR of {seconds:g} s is not plausible. Give --tr in seconds, between "
            f"{PLAUSIBLE_TR[0]:g} and {PLAUSIBLE_TR[1]:g}."
        )
    return seconds


def known_tr(run: str, seconds: float | None, source: str) -> float:
    if seconds is None:
        raise InputError(
            f"{run}: the TR is unknown, as {source}. "
            "Give it in seconds with --tr (interscan_interval)."
        )
    return seconds


def find_tr(
    path: Source, image: Image, given: float | None, metadata: Mapping[str, Any]
) -> RepetitionTime:
    sidecar, header = _from_sidecar(metadata.get("RepetitionTime")), _from_header(image)
    if given is not None:
        return _over(path, RepetitionTime(check_tr(given), "option"), sidecar)
    # A header's 1 is often a converter's default, and so contradicts nothing.
    return _over(path, sidecar, None if header.seconds == 1 else header) if sidecar else header


def _over(path: Source, chosen: RepetitionTime, other: RepetitionTime | None) -> RepetitionTime:
    if chosen.seconds and other and other.seconds and abs(chosen.seconds - other.seconds) > 5e-3:
        warning = (
            f"{path}: the {chosen.source}'s TR, {chosen.seconds:g} s, overrides "
            f"{other.seconds:g} s in its {other.source}."
        )
        if chosen.source == "option":
            warning = doubt(f"{warning} If the sidecar is right, leave out --tr.")
        return chosen._replace(warnings=(warning,))
    return chosen


def _from_sidecar(value: Any) -> RepetitionTime | None:
    if value is None:
        return None
    if type(value) not in (int, float) or not _plausible(value):
        return RepetitionTime(None, f"its sidecar gives {value!r}, not a TR in seconds")
    return RepetitionTime(float(value), "sidecar")


def _from_header(image: Image) -> RepetitionTime:
    if isinstance(image, VolumeSeries):
        return RepetitionTime(None, "the headers of single scans hold none")
    if isinstance(image, SurfaceFile):
        if image.step is None:
            return RepetitionTime(None, "its header gives no time between scans")
        if not _plausible(image.step):
            return RepetitionTime(None, f"its header's {image.step:g} s is not plausible")
        return RepetitionTime(round(image.step, 6), "header")
    header = image.header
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
