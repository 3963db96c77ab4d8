"""How a page names the vertices of a surface, and grayordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..geometry import Space
from ..inference import Peak
from ..records import Array
from ._packing import packed
from ._words import structure_name


class Sites:
    """Offers what a `Grid` does for tables and the viewer. A place is a rank in the `order`."""

    def __init__(self, space: Space, first: Array) -> None:
        """The voxels `first` lead the order."""
        self._positions, self._vertices = space.positions(), space.vertex_numbers()
        self._tenths = np.floor(10 * self._positions + 0.5).astype(np.int32)
        self._names, self._structures = np.unique(space.structures(), return_inverse=True)
        rest = np.setdiff1d(np.arange(space.n_voxels), first, assume_unique=True)
        self.order: Array = np.concatenate([first, rest])
        self.places: Array = np.argsort(self.order)[:, None]

    def locate(self, peaks: Sequence[Peak], voxels: Array) -> list[int]:
        """Among `voxels`. Coordinates alone would not do, since two meshes may overlap."""
        found = []
        for peak in peaks:
            own = voxels[self._vertices[voxels] == (-1 if peak.vertex is None else peak.vertex)]
            own = own[self._names[self._structures[own]] == (peak.structure or "")]
            offsets = self._positions[own] - [peak.x, peak.y, peak.z]
            found.append(int(own[np.square(offsets).sum(axis=1).argmin()]))
        return found

    def middle_voxel(self) -> int:
        return int(np.abs(self._positions - self._positions.mean(axis=0)).sum(axis=1).argmin())

    def describe(self, voxel: int) -> str:
        return ", ".join(f"{value / 10:g}" for value in self._tenths[voxel])

    def site(self, voxel: int) -> str:
        """To follow the coordinates: `` (left cortex, vertex 493)``."""
        name, vertex = structure_name(self._names[self._structures[voxel]]), self._vertices[voxel]
        return f" ({', '.join(filter(None, [name, f'vertex {vertex}' if vertex >= 0 else '']))})"

    def for_viewer(self) -> dict[str, Any]:
        fields = np.vstack([self._structures, self._vertices, self._tenths.T])[:, self.order]
        return {
            "count": len(self.order),
            "structures": list(map(structure_name, self._names)),
            "sites": packed(np.diff(fields, prepend=0).astype(np.int32)),
        }
