"""The subcortical structures of grayordinates, put together as one volume."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry import Anatomy, Grayordinates, Space, Volume
from ..records import Array
from ._backdrop import Backdrop
from ._colours import ColourScale
from ._grid import Grid
from ._mosaic import Slicer, Tile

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
"""Structures that touch differ."""


class Subcortex:
    def __init__(self, space: Grayordinates, anatomy: Anatomy | None) -> None:
        listed = {k: own for k, own in space.listed.items() if isinstance(own, Volume)}
        first = next(iter(listed.values()))
        numbers, greys = np.full(first.mask.shape, -1), np.zeros(first.mask.shape, np.float32)
        for own in listed.values():
            greys[own.mask] = _UNANALYSED
        start = 0
        for name, piece in space.pieces.items():
            size = piece.n_voxels
            if isinstance(piece, Volume):
                places = tuple(piece.indices().T)
                numbers[places] = start + np.arange(size)
                greys[places] = next((v for k, v in _GREYS.items() if name.startswith(k)), _OTHER)
            start += size
        self.has_gaps = anatomy is None and bool(greys[numbers < 0].any())
        """Whether the backdrop shows voxels that were not analysed."""
        self.volume = replace(first, mask=numbers >= 0)
        self.voxels: Array = self.volume.to_values(numbers)
        """The number in `space` of each of the volume's voxels."""
        self._structures = np.unique(space.structures()[self.voxels], return_inverse=True)[1]
        grid = Grid(self.volume, greys, "", framing=greys > 0)
        self.slicer = Slicer(grid, Backdrop(grid, anatomy, "a grey for each structure"))

    @classmethod
    def of(cls, space: Space, anatomy: Anatomy | None) -> "Subcortex | None":
        if not isinstance(space, Grayordinates):
            return None
        has_any = any(isinstance(own, Volume) for own in space.pieces.values())
        return cls(space, anatomy) if has_any else None

    def tiles(
        self, values: Array, scale: ColourScale, count: int, peaks: Sequence[int]
    ) -> list[Tile]:
        """`values` and `peaks` are of the whole space, and the peaks keep their numbers."""
        values = values[self.voxels]
        own = {
            number: int(found[0])
            for number, peak in enumerate(peaks, 1)
            if len(found := np.flatnonzero(self.voxels == peak))
        }
        numbers, marked = list(own), list(own.values())
        also = self._levels(~np.isnan(values), marked, count)
        tiles = self.slicer.mosaic(values, scale, count, marked, also).tiles
        return [
            tile._replace(marks=[m._replace(number=numbers[m.number - 1]) for m in tile.marks])
            for tile in tiles
        ]

    def _levels(self, shown: Array, marked: list[int], count: int) -> list[int]:
        """Up to `count`: through the `marked`, and every structure in which something is shown."""
        if shown.all():
            return []
        levels = self.slicer.grid.places[:, self.slicer.grid.axis]
        chosen = set(levels[marked].tolist())
        while len(chosen) < count:
            cut = self._structures[shown & np.isin(levels, list(chosen))]
            if not (missed := shown & ~np.isin(self._structures, cut)).any():
                break
            chosen.update(self.slicer.fullest(missed))
        return list(chosen)
