"""The subcortical structures of grayordinates, put together as one volume."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry import Anatomy, Grayordinates, Space, Volume
from ..records import Array
from ._backdrop import Backdrop
from ._colours import ColourScale
from ._grid import DisplayGrid
from ._mosaic import Tile, VolumePainter

_UNANALYSED, _OTHER = 0.22, 0.8
_GREYS = {
    "ACCUMBENS": 0.6,
    "AMYGDALA": 1.0,
    "BRAIN_STEM": 0.95,
    "CAUDATE": 1.0,
    "CEREBELLUM": 0.72,
    "DIENCEPHALON": 0.6,
    "HIPPOCAMPUS": 0.82,
    "PALLIDUM": 0.7,
    "PUTAMEN": 0.9,
    "THALAMUS": 0.8,
}
"""The backdrop's grey for each structure, chosen so that structures which touch differ."""


class Subcortex:
    """Draws the subcortical voxels of grayordinates as slices through a single volume."""

    def __init__(self, space: Grayordinates, anatomy: Anatomy | None) -> None:
        listed = {key: volume for key, volume in space.listed.items() if isinstance(volume, Volume)}
        first = next(iter(listed.values()))
        numbers, greys = np.full(first.mask.shape, -1), np.zeros(first.mask.shape, np.float32)
        for volume in listed.values():
            greys[volume.mask] = _UNANALYSED
        start = 0
        for name, piece in space.pieces.items():
            size = piece.n_voxels
            if isinstance(piece, Volume):
                places = tuple(piece.indices().T)
                numbers[places] = start + np.arange(size)
                greys[places] = next(
                    (grey for key, grey in _GREYS.items() if name.startswith(key)), _OTHER
                )
            start += size
        self.has_gaps = anatomy is None and bool(greys[numbers < 0].any())
        """Whether the backdrop shows voxels that were not analysed."""
        self.volume = replace(first, mask=numbers >= 0)
        self.voxels: Array = self.volume.to_values(numbers)
        """The index into a map of `space` of each of the volume's voxels."""
        self._structures = np.unique(space.structures()[self.voxels], return_inverse=True)[1]
        grid = DisplayGrid(self.volume, greys, "", framing=greys > 0)
        self.painter = VolumePainter(grid, Backdrop(grid, anatomy, "a grey for each structure"))

    @classmethod
    def of(cls, space: Space, anatomy: Anatomy | None) -> "Subcortex | None":
        """Build the subcortex of `space`, or return None if no subcortical voxel is analysed."""
        if not isinstance(space, Grayordinates):
            return None
        has_any = any(isinstance(piece, Volume) for piece in space.pieces.values())
        return cls(space, anatomy) if has_any else None

    def tiles(
        self, values: Array, scale: ColourScale, count: int, peaks: Sequence[int]
    ) -> list[Tile]:
        """Draw the subcortical part of a map, on `count` slices.

        `values` and `peaks` refer to the whole space, and the peaks keep their numbers in it.
        """
        values = values[self.voxels]
        voxel_of_peak = {
            number: int(found[0])
            for number, peak in enumerate(peaks, 1)
            if len(found := np.flatnonzero(self.voxels == peak))
        }
        numbers, marked = list(voxel_of_peak), list(voxel_of_peak.values())
        levels = self._choose_levels(~np.isnan(values), marked, count)
        tiles = self.painter.mosaic(values, scale, count, marked, levels).tiles
        return [
            tile._replace(
                marks=[mark._replace(number=numbers[mark.number - 1]) for mark in tile.marks]
            )
            for tile in tiles
        ]

    def _choose_levels(self, shown: Array, marked: list[int], count: int) -> list[int]:
        """Return the indices of slices through the `marked` voxels and each structure to be shown.

        `shown` flags the subcortical voxels that the map colours. Slices are added for structures
        that none cuts yet, until there are `count`. If all voxels are shown, the result is empty.
        """
        if shown.all():
            return []
        levels = self.painter.grid.places[:, self.painter.grid.axis]
        chosen = set(levels[marked].tolist())
        while len(chosen) < count:
            cut = self._structures[shown & np.isin(levels, list(chosen))]
            if not (missed := shown & ~np.isin(self._structures, cut)).any():
                break
            chosen.update(self.painter.fullest_level(missed))
        return list(chosen)
