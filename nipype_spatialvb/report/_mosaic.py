"""Drawing the maps of a volume as still pictures of a few slices.

A *level* here is a slice's index along the `axis` of the `DisplayGrid`, and a *place* is three
indices on that grid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..records import Array
from ._backdrop import Backdrop
from ._colours import ColourScale
from ._grid import DisplayGrid, upright
from ._packing import pack_integers

SIDES = ("P", "A"), ("L", "R"), ("L", "R")
"""The letters at the left and right of a slice across each axis."""


class PeakMark(NamedTuple):
    """A cluster's number at its peak. `left` and `top` are in percent of the picture."""

    number: int
    left: float
    top: float


class Tile(NamedTuple):
    """One slice of a mosaic."""

    level: int
    """The slice's index, by which the page finds its backdrop."""
    title: str
    overlay: str | None
    """The map's colours as a data URI, or None if the slice has none."""
    marks: list[PeakMark]


class VolumeMosaic(NamedTuple):
    """A map of a volume, drawn as a few slices on one colour scale."""

    tiles: list[Tile]
    scale: ColourScale

    @property
    def has_marks(self) -> bool:
        """Whether any slice marks a peak."""
        return any(tile.marks for tile in self.tiles)


class VolumePainter:
    """Draws the maps of one page as mosaics of slices, which share their backdrops."""

    def __init__(self, grid: DisplayGrid, backdrop: Backdrop) -> None:
        self.grid, self.backdrop, self.backdrop_name = grid, backdrop, backdrop.name
        self.backdrops: dict[int, str] = {}
        """The backdrop of each slice drawn so far, by level. The page holds each of them once."""
        self.n_bytes = 0
        """The size of all pictures drawn so far."""
        self.sides = SIDES[grid.axis]
        self._plane = [axis for axis in range(3) if axis != grid.axis]
        width, height = (grid.voxel_size * grid.numbers.shape)[self._plane]
        self.aspect = float(width / height)
        self._middle = grid.places.mean(axis=0)

    def mosaic(
        self,
        values: Array,
        scale: ColourScale,
        count: int,
        peaks: Sequence[int] = (),
        extra_levels: Sequence[int] = (),
    ) -> VolumeMosaic:
        """Draw the map `values`, [N], on `count` slices. Where it is NaN, the backdrop shows.

        The slices include `extra_levels`, and those through the voxels `peaks`, which are marked
        with numbers from 1.
        """
        shades = np.append(scale.shades(values), np.uint8(0))  # for index -1, outside the mask
        places = self.grid.places[list(peaks)]
        levels = self._choose_levels({*places[:, self.grid.axis], *extra_levels}, count)
        return VolumeMosaic(
            [self._draw_tile(shades, scale, level, places) for level in levels], scale
        )

    def overview(self, values: Array, scale: ColourScale, count: int) -> VolumeMosaic:
        """Draw a thresholded map as `mosaic` does, with the slice that has most voxels to show."""
        return self.mosaic(values, scale, count, extra_levels=self.fullest_level(~np.isnan(values)))

    def fullest_level(self, flags: Array) -> list[int]:
        """Return, as a list of one, the level with the most voxels at which `flags` is true."""
        return [int(np.bincount(self.grid.places[flags, self.grid.axis]).argmax())]

    def for_viewer(self) -> tuple[dict[str, Any], int]:
        """Return the grid, mask and backdrop as viewer.js reads them, and their size in bytes."""
        grid, sheet = self.grid, self.backdrop.sprite_sheet()
        mask = pack_integers((grid.numbers >= 0).reshape(1, -1).astype(np.int32))
        scene = {
            "shape": grid.numbers.shape,
            "voxelSize": grid.voxel_size.tolist(),
            "affine": grid.affine[:3].tolist(),
            "axis": grid.axis,
            "zoom": self.backdrop.zoom.tolist(),
            "backdrop": sheet,
            "mask": mask,
        }
        return scene, len(sheet) + len(mask)

    def _draw_tile(self, shades: Array, scale: ColourScale, level: int, places: Array) -> Tile:
        """Draw one slice of a map's `shades`, marking the peaks at `places` that lie in it."""
        grid, axis = self.grid, self.grid.axis
        if level not in self.backdrops:
            self.backdrops[level] = self.backdrop.slice_picture(axis, level)
            self.n_bytes += len(self.backdrops[level])
        plane = upright(shades[grid.numbers.take(level, axis)])
        overlay = scale.picture(plane) if plane.any() else None
        self.n_bytes += len(overlay or "")
        shares = (100 * (places + 0.5) / grid.numbers.shape)[:, self._plane]
        marks = [
            PeakMark(number, across, 100 - up)
            for number, (across, up) in enumerate(shares.tolist(), 1)
            if places[number - 1, axis] == level
        ]
        millimetres = grid.millimetres(np.where(np.arange(3) == axis, level, self._middle))[axis]
        sign = "≈" if grid.tilt > 0.01 else "="
        return Tile(level, f"{'xyz'[axis]} {sign} {millimetres:g} mm", overlay, marks)

    def _choose_levels(self, wanted: set[int], count: int) -> list[int]:
        """Choose `count` slices: the `wanted` ones, and then those furthest from any chosen.

        If none is wanted, they are evenly spaced. A mask of few slices gets them all.
        """
        low, high = self.grid.low[self.grid.axis], self.grid.high[self.grid.axis]
        levels = np.arange(low, high + 1)
        if len(levels) <= count:
            return list(map(int, levels))
        if not wanted:
            return list(map(int, np.rint(np.linspace(low - 1, high + 1, count + 2)[1:-1])))
        chosen = set(wanted)
        while len(chosen) < count:
            distances = np.abs(levels[:, None] - [low - 1, high + 1, *chosen]).min(axis=1)
            chosen.add(levels[distances.argmax()])
        return sorted(map(int, chosen))
