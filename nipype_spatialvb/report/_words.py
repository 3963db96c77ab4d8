"""What a page calls the elements of its space, and their files."""

import re
from collections.abc import Callable
from functools import partial

from .._errors import plural
from ..geometry import Space

_OF_VOLUMES = re.compile(r"\b(?:[Vv]oxels?|NIfTI)\b")
_FORMATS = {"vertex": "GIFTI", "grayordinate": "CIFTI"}
_ON_SURFACES = {
    "an unweighted graph-Laplacian": "a graph-Laplacian",  # a mesh's edges have weights
    "cover the brain": "cover the grey matter",
    "that share a face": "that are neighbours",
}


def reworded(text: str, noun: str) -> str:
    """Adapt text about voxels and NIfTI files to a space whose voxels are called `noun`.

    This is only for the package's own text, and never for a user's.
    """
    if noun not in _FORMATS:
        return text
    for phrase, other in _ON_SURFACES.items():
        text = text.replace(phrase, other)
    words = {"voxel": noun, "voxels": plural(noun)}
    words |= {word.title(): replacement.title() for word, replacement in words.items()} | {
        "NIfTI": _FORMATS[noun]
    }
    return _OF_VOLUMES.sub(lambda found: words[found[0]], text)


def rewording(space: Space) -> Callable[[str], str]:
    """Return a function that applies `reworded` for this `space`."""
    return partial(reworded, noun=space.noun)


def structure_name(structure: str) -> str:
    """Word the name of a CIFTI structure: ``left thalamus`` for ``THALAMUS_LEFT``."""
    name = re.sub(r"(.*)_(LEFT|RIGHT)$", r"\2_\1", structure).lower().replace("_", " ")
    return name.replace("diencephalon ventral", "ventral diencephalon")
