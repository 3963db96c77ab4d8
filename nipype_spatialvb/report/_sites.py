"""How a page names the vertices of a surface, and grayordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..geometry import Space
from ..inference import Peak
from ..records import Array
from ._packing import pack_integers
from ._words import structure_name


class SurfaceSites:
    """Locates and names the voxels of a surface, as `DisplayGrid` does those of a volume.

    `order` lists the voxels as the viewer holds them, and `places`, [N, 1], has each voxel's rank
    in that order.
    """

    def __init__(self, space: Space, first: Array) -> None:
        """Order the voxels of `space` with `first`, those of any subcortex, at the front."""
        self._positions, self._vertices = space.positions(), space.vertex_numbers()
        self._tenths = np.floor(10 * self._positions + 0.5).astype(np.int32)
        self._names, self._structures = np.unique(space.structures(), return_inverse=True)
        rest = np.setdiff1d(np.arange(space.n_voxels), first, assume_unique=True)
        self.order: Array = np.concatenate([first, rest])
        self.places: Array = np.argsort(self.order)[:, None]

    def locate_peaks(self, peaks: Sequence[Peak], voxels: Array) -> list[int]:
        """Find the voxel of each of `peaks`: the nearest of `voxels` with its structure and vertex.

        Coordinates alone would not do, since two meshes may overlap.
        """
        found = []
        for peak in peaks:
            candidates = voxels[
                self._vertices[voxels] == (-1 if peak.vertex is None else peak.vertex)
            ]
            candidates = candidates[
                self._names[self._structures[candidates]] == (peak.structure or "")
            ]
            offsets = self._positions[candidates] - [peak.x, peak.y, peak.z]
            found.append(int(candidates[np.square(offsets).sum(axis=1).argmin()]))
        return found

    def middle_voxel(self) -> int:
        """Return the voxel that is nearest to the mean of all positions."""
        return int(np.abs(self._positions - self._positions.mean(axis=0)).sum(axis=1).argmin())

    def format_position(self, voxel: int) -> str:
        """Write a voxel's coordinates in mm, such as ``-12, 30, 4.5``."""
        return ", ".join(f"{value / 10:g}" for value in self._tenths[voxel])

    def format_site(self, voxel: int) -> str:
        """Write what follows a voxel's coordinates, such as `` (left cortex, vertex 493)``."""
        name, vertex = structure_name(self._names[self._structures[voxel]]), self._vertices[voxel]
        return f" ({', '.join(filter(None, [name, f'vertex {vertex}' if vertex >= 0 else '']))})"

    def for_viewer(self) -> dict[str, Any]:
        """Pack each voxel's structure, vertex and position as viewer_surface.js reads them."""
        fields = np.vstack([self._structures, self._vertices, self._tenths.T])[:, self.order]
        return {
            "count": len(self.order),
            "structures": list(map(structure_name, self._names)),
            "sites": pack_integers(np.diff(fields, prepend=0).astype(np.int32)),
        }
