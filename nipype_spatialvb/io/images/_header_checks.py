"""Signs in a header, or beside it, that an image is not where it seems to be."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..files import Source, read_variables


def unresliced_warnings(path: Path) -> list[str]:
    """SPM's Realign leaves each scan's position in a .mat beside a 4-D image."""
    with suppress(InputError):
        beside = path.with_suffix(".mat")
        places = read_variables(beside, ["mat"])["mat"] if beside.is_file() else None
        if isinstance(places, np.ndarray) and places.ndim == 3:
            places = places[..., places.any(axis=(0, 1))]  # SPM may leave the first at zero
            if places.size and np.ptp(places, axis=2).max() > 1e-3:
                return [f"{path}: {beside.name} moves its scans, and is not applied. Reslice them."]
    return []


def coordinate_warnings(path: Source, header: Any) -> list[str]:
    return _orientation_warnings(path, header) + _unit_warnings(path, header)


def _unit_warnings(path: Source, header: Any) -> list[str]:
    """Nothing is converted, since such a unit is as often a converter's slip."""
    if unit := {1: "metres", 3: "micrometres"}.get(int(header.get("xyzt_units", 0)) % 8):
        return [
            f"{path}: its header gives lengths in {unit}, but they are taken as mm. Check the "
            "coordinates and widths before you report them."
        ]
    return []


def _orientation_warnings(path: Source, header: Any) -> list[str]:
    """A NIfTI header names its coordinates by a code; for Analyze, SPM keeps them in a .mat."""
    if "sform_code" in header:
        is_known = header["sform_code"] or header["qform_code"]
    else:
        is_known = Path(str(path).removesuffix(".gz")).with_suffix(".mat").is_file()
    if is_known:
        return []
    return [
        f"{path}: it does not say how it is oriented, so its first axis is taken to run from right "
        "to left. Check left and right, and the coordinates, before you report them."
    ]
