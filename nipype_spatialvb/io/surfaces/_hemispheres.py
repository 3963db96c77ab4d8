"""Telling which hemisphere a file is of, by its metadata and its name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..._errors import InputError

LEFT, RIGHT = "CORTEX_LEFT", "CORTEX_RIGHT"
SIDES = {"L": LEFT, "R": RIGHT}
"""CIFTI's name for each hemisphere, by its label in BIDS."""
_ENTITY = re.compile(r"(?<![^\W_])hemi-([LR])(?![^\W_])")
_WORD = re.compile(r"^([lr])h[._]|\.([lr])h\.|(?:^|\.)([LR])\.")
_MESH_WORD = re.compile(r"(?i)(?<![^\W_])(?:([lr])h|(l)eft|(r)ight)(?![^\W_])")
"""Words that tell the side only in a mesh's name. In that of data they may name a condition."""


def stated_structure(
    name: str, metadata: Iterable[Mapping[str, str]], is_mesh: bool = False
) -> str:
    """Return the structure, such as ``CORTEX_LEFT``, that a file's metadata or name state.

    `metadata` are GIFTI's, of which the first with AnatomicalStructurePrimary counts. With
    `is_mesh`, words such as ``left`` in `name` count too. The result is empty if neither tells. A
    name that contradicts the metadata is refused.
    """
    stated = next(
        filter(None, (fields.get("AnatomicalStructurePrimary") for fields in metadata)), ""
    )
    structure = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stated.strip()).upper()
    if not structure.startswith(("CORTEX_", "CEREBELLUM", "HIPPOCAMPUS")):
        structure = ""
    file_name = Path(name).name
    match = _ENTITY.search(file_name) or _WORD.search(file_name)
    side = _side(match)
    if side and structure in (LEFT, RIGHT) and side != structure:
        raise InputError(
            f"{name}: its name says {in_words(side)}, but its metadata say "
            f"{in_words(structure)}. Rename it, or correct it with wb_command -set-structure."
        )
    return structure or side or (_side(_MESH_WORD.search(file_name)) if is_mesh else "")


def _side(match: re.Match[str] | None) -> str:
    """Return the hemisphere for the L or R that a pattern matched, or empty without a match."""
    return SIDES[next(filter(None, match.groups())).upper()] if match else ""


def in_words(structure: str) -> str:
    """Word a structure's name for a message, as ``left cortex`` for ``CORTEX_LEFT``."""
    return re.sub(r"(.*) (left|right)$", r"\2 \1", structure.lower().replace("_", " "))
