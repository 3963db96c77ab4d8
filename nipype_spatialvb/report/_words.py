"""What a page calls the elements of its space, and their files."""

import re
from typing import NamedTuple

from .._errors import counted
from ..geometry import Grayordinates, Mesh, Space

_OF_VOLUMES = re.compile(r"\b(?:[Vv]oxels?|NIfTI)\b")


class Words(NamedTuple):
    one: str = "voxel"
    many: str = "voxels"
    file_format: str = "NIfTI"

    @classmethod
    def of(cls, space: Space) -> "Words":
        if isinstance(space, Grayordinates):
            return cls("grayordinate", "grayordinates", "CIFTI")
        return cls("vertex", "vertices", "GIFTI") if isinstance(space, Mesh) else cls()

    def reword(self, text: str) -> str:
        """For the package's own text, which speaks of volumes. Never for a user's."""
        nouns = {"voxel": self.one, "voxels": self.many}
        known = nouns | {k.title(): v.title() for k, v in nouns.items()}
        return _OF_VOLUMES.sub(lambda found: known.get(found[0], self.file_format), text)

    def counted(self, count: int, noun: str = "") -> str:
        """Of the space's elements, unless there is another `noun`."""
        is_own = noun in ("", self.one)
        return self.reword(counted(count, "voxel")) if is_own else counted(count, noun)


VOLUME = Words()


def structure_name(structure: str) -> str:
    """``left thalamus`` for ``THALAMUS_LEFT``."""
    name = re.sub(r"(.*)_(LEFT|RIGHT)$", r"\2_\1", structure).lower().replace("_", " ")
    return name.replace("diencephalon ventral", "ventral diencephalon")
