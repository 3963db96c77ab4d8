"""Which vertex or voxel each row of a CIFTI or GIFTI file holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, joined
from ...geometry import Grayordinates, Mesh, Sheet, Space, Volume
from ...records import Array
from ._hemispheres import spoken


class BrainModel(NamedTuple):
    structure: str
    """As in CIFTI, less its prefix. Empty for a GIFTI file that does not say."""
    places: Array
    """For each row, the number of its vertex, or that of its voxel in the grid with x fastest."""
    n_vertices: int
    """Of the whole surface; 0 for voxels."""


@dataclass(frozen=True, eq=False)
class Layout:
    models: tuple[BrainModel, ...]
    """In the order of the rows."""
    is_cifti: bool
    shape: tuple[int, ...] = ()
    affine: Array | None = None
    """This and `shape` are of the voxels' grid."""

    @classmethod
    def of_vertices(cls, structure: str, count: int) -> "Layout":
        return cls((BrainModel(structure, np.arange(count), count),), is_cifti=False)

    @classmethod
    def of(cls, space: Space) -> "Layout":
        """Of the files that the space was read from, and that its maps are written to."""
        if isinstance(space, Mesh):
            return cls.of_vertices(space.structure, len(space.mask))
        assert isinstance(space, Grayordinates)
        models, first, grid = [], 0, None
        for name, own in space.listed.items():
            if isinstance(own, Mesh):
                places, count = own.vertices, len(own.mask)
            else:
                places, count, grid = np.flatnonzero(own.mask.T), 0, own
            order = np.argsort(space.rows[first : first + len(places)])
            models.append(BrainModel(name, places[order], count))
            first += len(places)
        return cls(tuple(models), True, *((grid.mask.shape, grid.affine) if grid else ()))

    @property
    def n_rows(self) -> int:
        return sum(len(own.places) for own in self.models)

    @property
    def surfaces(self) -> list[BrainModel]:
        return [own for own in self.models if own.n_vertices]

    def space(self, sheets: Mapping[str, Sheet]) -> Mesh | Grayordinates:
        """With every row. `sheets` are by structure, and may name one that a GIFTI file did not."""
        if not self.is_cifti:
            ((structure, sheet),) = sheets.items()
            return Mesh(sheet, np.ones(self.n_rows, bool), structure)
        listed: dict[str, Mesh | Volume] = {}
        rows = []
        for own, where in self._rows_by_place():
            if own.n_vertices:
                listed[own.structure] = mesh = Mesh(
                    sheets[own.structure], where >= 0, own.structure
                )
                rows.append(mesh.to_values(where))
            else:
                inside = where >= 0
                mask = inside.reshape(self.shape, order="F")
                listed[own.structure] = Volume(mask, np.asarray(self.affine))
                rows.append(where[inside])
        return Grayordinates(listed, np.concatenate(rows), np.ones(self.n_rows, bool))

    def equals(self, other: "Layout") -> bool:
        """A GIFTI file that names no hemisphere may be of either."""
        return (
            (self.is_cifti, len(self.models)) == (other.is_cifti, len(other.models))
            and self._has_grid_of(other)
            and all(
                (a.structure == b.structure or not (a.structure and b.structure))
                and a.n_vertices == b.n_vertices
                and np.array_equal(a.places, b.places)
                for a, b in zip(self.models, other.models, strict=True)
            )
        )

    def rows_for(self, data: "Layout", name: object) -> Array:
        """For each row of `data`, the row here of the same vertex or voxel, or -1."""
        found = [np.full(len(own.places), -1) for own in data.models]
        for own, where in self._rows_by_place():
            for number, other in enumerate(data.models):
                if not (own.structure and other.structure) and own.n_vertices and other.n_vertices:
                    if len(self.surfaces) + len(data.surfaces) > 2:
                        raise InputError(
                            f"{name}: it cannot be matched with the data, since a GIFTI file does "
                            "not tell its hemisphere. Put hemi-L or hemi-R in that file's name."
                        )
                elif own.structure != other.structure:
                    continue
                if own.n_vertices != other.n_vertices or not (
                    own.n_vertices or self._has_grid_of(data)
                ):
                    raise self._mismatch(data, name)
                found[number] = where[other.places]
        if (rows := np.concatenate(found)).max() < 0:
            raise self._mismatch(data, name)
        return rows

    def describe(self) -> str:
        parts = [
            f"{len(own.places):,} of " * (len(own.places) < own.n_vertices)
            + f"{own.n_vertices:,} vertices"
            + f" of the {spoken(own.structure)}" * bool(own.structure)
            for own in self.surfaces
        ]
        if count := sum(len(own.places) for own in self.models if not own.n_vertices):
            parts.append(f"{count:,} voxels of a {' x '.join(map(str, self.shape))} grid")
        return f"{joined(parts)} ({'CIFTI' if self.is_cifti else 'GIFTI'})"

    def _mismatch(self, data: "Layout", name: object) -> InputError:
        return InputError(
            f"{name}: it has {self.describe()}, but the data have {data.describe()}. Give a file "
            "of the same hemisphere, mesh and grid, or resample it with wb_command."
        )

    def _has_grid_of(self, other: "Layout") -> bool:
        if self.affine is None or other.affine is None:
            return self.affine is other.affine
        return self.shape == other.shape and np.allclose(self.affine, other.affine, 0, 1e-3)

    def _rows_by_place(self) -> Iterator[tuple[BrainModel, Array]]:
        """For each model, the row of every vertex of its surface or voxel of the grid, or -1."""
        first = 0
        for own in self.models:
            where = np.full(own.n_vertices or int(np.prod(self.shape)), -1, np.int32)
            where[own.places] = first + np.arange(len(own.places))
            first += len(own.places)
            yield own, where


def file_rows(space: Space) -> Array:
    """The row in a file of each of the space's voxels."""
    if isinstance(space, Mesh):
        return space.vertices
    assert isinstance(space, Grayordinates)
    return np.asarray(space.rows[space.mask])


def sheets_of(space: Space) -> dict[str, Sheet]:
    """By structure; none for a volume."""
    parts = space.listed.values() if isinstance(space, Grayordinates) else [space]
    return {own.structure: own.sheet for own in parts if isinstance(own, Mesh)}
