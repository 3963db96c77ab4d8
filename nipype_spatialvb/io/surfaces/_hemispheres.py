"""Which hemisphere a file is of, by its metadata and its name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..._errors import InputError

LEFT, RIGHT = "CORTEX_LEFT", "CORTEX_RIGHT"
SIDES = {"L": LEFT, "R": RIGHT}
"""By their labels in BIDS."""
_ENTITY = re.compile(r"(?<![^\W_])hemi-([LR])(?![^\W_])")
_WORD = re.compile(r"^([lr])h[._]|\.([lr])h\.|(?:^|\.)([LR])\.")
_OF_MESH = re.compile(r"(?i)(?<![^\W_])(?:([lr])h|(l)eft|(r)ight)(?![^\W_])")
"""In the name of data, such a word may be a condition's."""


def stated_structure(
    name: str, metadata: Iterable[Mapping[str, str]], is_mesh: bool = False
) -> str:
    """Empty if nothing tells."""
    stated = next(filter(None, (own.get("AnatomicalStructurePrimary") for own in metadata)), "")
    structure = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stated.strip()).upper()
    if not structure.startswith(("CORTEX_", "CEREBELLUM", "HIPPOCAMPUS")):
        structure = ""
    file_name = Path(name).name
    match = _ENTITY.search(file_name) or _WORD.search(file_name)
    side = _side(match)
    if side and structure in (LEFT, RIGHT) and side != structure:
        raise InputError(
            f"{name}: its name says {spoken(side)}, but its metadata say {spoken(structure)}. "
            "Rename it, or correct it with wb_command -set-structure."
        )
    return structure or side or (_side(_OF_MESH.search(file_name)) if is_mesh else "")


def _side(match: re.Match[str] | None) -> str:
    return SIDES[next(filter(None, match.groups())).upper()] if match else ""


def spoken(structure: str) -> str:
    """As in ``left cortex``."""
    return re.sub(r"(.*) (left|right)$", r"\2 \1", structure.lower().replace("_", " "))
