"""Maps as still pictures of the cortex from several sides, and of slices through the subcortex."""

import json
from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Anatomy, Grayordinates, Mesh, Space
from ..records import Array
from ._colours import ColourScale
from ._mosaic import Mark, Slicer, Tile
from ._packing import packed
from ._sites import Sites
from ._subcortex import Subcortex
from ._views import EXTRA_VIEWS, Hemisphere, View

_WELL_SEEN = 0.35
"""The least `facing` at which a patch is not too foreshortened to notice."""
_SLICES_BELOW_CORTEX = 8


class Panel(NamedTuple):
    view: View
    overlay: str | None
    marks: list[Mark]


class Montage(NamedTuple):
    rows: list[list[Panel]]
    tiles: list[Tile]
    slicer: Slicer | None
    """With the `tiles`, of the subcortex."""
    scale: ColourScale

    @property
    def pictures(self) -> list[Panel | Tile]:
        return [*(panel for row in self.rows for panel in row), *self.tiles]

    @property
    def has_marks(self) -> bool:
        return any(own.marks for own in self.pictures)


class Surfaces:
    """Does for a `Mesh` or `Grayordinates` what a `Slicer` does for a volume."""

    def __init__(self, space: Space, anatomy: Anatomy | None) -> None:
        self._anatomy, self._numbers = anatomy, _voxel_numbers(space)
        self.hemispheres = [
            Hemisphere(index, mesh, self._numbers[mesh.structure][:-1] >= 0)
            for index, mesh in enumerate(_meshes(space))
        ]
        self.subcortex = own = Subcortex.of(space, anatomy)
        self.grid = Sites(space, own.voxels[own.slicer.grid.order] if own else np.zeros(0, int))
        self.backdrops = own.slicer.backdrops if own else {}
        self.views: dict[str, View] = {}
        """Those that the pictures so far have used."""
        self.n_bytes = 0

    @property
    def backdrop_name(self) -> str:
        if self.hemispheres:
            return "the surface and the subcortex" if self.subcortex else "the surface"
        return "the anatomy" if self._anatomy else "the subcortical structures"

    def widened(self, space: Space) -> "Surfaces":
        """For maps of more of the same files' voxels, on the same backdrops."""
        wider = copy(self)
        wider._numbers, wider.subcortex = _voxel_numbers(space), Subcortex.of(space, self._anatomy)
        if wider.subcortex:
            wider.subcortex.slicer.backdrops = self.backdrops
        return wider

    def mosaic(
        self, values: Array, scale: ColourScale, count: int, peaks: Sequence[int] = ()
    ) -> Montage:
        """Where `values` is NaN, the backdrop shows. Such a map gets the views that it needs."""
        shades = np.append(scale.shades(values), np.uint8(0))  # which -1 picks
        marked = np.zeros(len(shades), int)
        marked[list(peaks)] = np.arange(1, len(peaks) + 1)
        wanted = (marked > 0) | ((shades > 0) & np.isnan(values).any())
        extras = {name for own in self.hemispheres for name in self._needed(own, wanted)}
        rows = [self._panels(own, extras, shades, scale, marked) for own in self.hemispheres]
        if rows and not extras:
            rows = [[panel for row in rows for panel in row]]
        tiles = []
        if self.subcortex:
            count = _SLICES_BELOW_CORTEX if rows else count
            tiles = self.subcortex.tiles(values, scale, count, peaks)
        montage = Montage(rows, tiles, self.subcortex.slicer if self.subcortex else None, scale)
        self.n_bytes += sum(len(own.overlay or "") for own in montage.pictures)
        return montage

    def overview(self, values: Array, scale: ColourScale, count: int) -> Montage:
        return self.mosaic(values, scale, count)

    def for_viewer(self) -> tuple[dict[str, Any], int]:
        """What all contrasts share, and its bytes. With no subcortex, the grid has no planes."""
        scene: dict[str, Any] = {"shape": [1, 1, 1], "affine": []}
        if self.subcortex:
            scene, _ = self.subcortex.slicer.for_viewer()
        ranks = np.append(self.grid.places, -1).astype(np.int32)
        scene["rows"] = [
            [
                _for_viewer(own.view(name), ranks[self._numbers[own.structure]])
                for name in (*own.main_views, *own.extra_views)
            ]
            for own in self.hemispheres
        ]
        scene |= self.grid.for_viewer()
        return scene, len(json.dumps(scene))

    def _needed(self, hemisphere: Hemisphere, wanted: Array) -> list[str]:
        """The further views without which some `wanted` voxel would be hard to see."""
        vertices = np.flatnonzero(wanted[self._numbers[hemisphere.structure]])
        best = np.max([hemisphere.view(k).facing[vertices] for k in hemisphere.main_views], axis=0)
        needed = []
        for name in hemisphere.extra_views:
            if (best < _WELL_SEEN).any():
                facing = hemisphere.view(name).facing[vertices]
                if ((best < _WELL_SEEN) & (facing > best + 0.1)).any():
                    needed.append(name)
                    best = np.maximum(best, facing)
        return needed

    def _panels(
        self,
        hemisphere: Hemisphere,
        extras: set[str],
        shades: Array,
        scale: ColourScale,
        marked: Array,
    ) -> list[Panel]:
        numbers = self._numbers[hemisphere.structure]
        shades, peaks = shades[numbers], np.flatnonzero(marked[numbers])
        further = [name for name in EXTRA_VIEWS if name in extras and hemisphere.extra_views]
        views = [hemisphere.view(name) for name in (*hemisphere.main_views, *further)]
        enough = np.minimum(np.max([own.facing[peaks] for own in views], axis=0), _WELL_SEEN)
        panels = []
        for view in views:
            if view.key not in self.views:
                self.views[view.key] = view
                self.n_bytes += len(view.backdrop)
            plane = shades[view.vertices]
            # On a fine mesh, a vertex may have no pixel of its own.
            seen = np.flatnonzero((shades[:-1] > 0) & (view.facing > 0))
            at = tuple(view.pixels[seen].T[::-1])
            plane[at] = np.where(plane[at], plane[at], shades[seen])
            marks = [
                Mark(marked[numbers[own]], *(100 * (view.pixels[own] + 0.5) / plane.shape[::-1]))
                for own in peaks[view.facing[peaks] >= enough]
            ]
            panels.append(Panel(view, scale.picture(plane) if plane.any() else None, marks))
        return panels


def _meshes(space: Space) -> list[Mesh]:
    """Those of the files, analysed or not; the left first."""
    pieces = space.listed.values() if isinstance(space, Grayordinates) else [space]
    return sorted((own for own in pieces if isinstance(own, Mesh)), key=lambda own: own.structure)


def _voxel_numbers(space: Space) -> dict[str, Array]:
    """By structure, [V + 1]: each vertex's index into a map, or -1. The last is for no vertex."""
    structures, vertices, tables = space.structures(), space.vertex_numbers(), {}
    for mesh in _meshes(space):
        own = np.flatnonzero(structures == mesh.structure)
        tables[mesh.structure] = np.full(len(mesh.mask) + 1, -1)
        tables[mesh.structure][vertices[own]] = own
    return tables


def _for_viewer(view: View, ranks: Array) -> dict[str, Any]:
    """A pixel has its voxel's rank, -1 if its vertex was not analysed, or -2 off the surface."""
    pixels = np.where(view.vertices < 0, -2, ranks[view.vertices])
    fields = np.array([pixels.ravel(), view.greys.ravel()], np.int32)
    height, width = pixels.shape
    return {
        "title": view.title,
        "sides": view.sides,
        "width": width,
        "height": height,
        "pixels": packed(np.diff(fields, prepend=0).astype(np.int32)),
    }
