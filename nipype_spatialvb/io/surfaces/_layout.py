"""Describing which vertex or voxel each row of a CIFTI or GIFTI file holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, joined
from ...geometry import Grayordinates, Mesh, Sheet, Space, Volume
from ...records import Array
from ._hemispheres import in_words


class BrainModel(NamedTuple):
    """The consecutive rows of a surface file that belong to one brain structure."""

    structure: str
    """Its name in CIFTI, less the prefix. It is empty for a GIFTI file that does not say."""
    places: Array
    """For each row, the number of its vertex, or that of its voxel in the grid with x fastest."""
    n_vertices: int
    """The number of vertices of the whole surface, or 0 if the rows are voxels."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Which vertex or voxel each row of a CIFTI or GIFTI file holds."""

    models: tuple[BrainModel, ...]
    """The structures, in the order of the rows."""
    is_cifti: bool
    shape: tuple[int, ...] = ()
    """The shape of the voxels' grid, or empty if there are no voxels."""
    affine: Array | None = None
    """That grid's matrix [4, 4] from indices to mm, or None."""

    @classmethod
    def of_vertices(cls, structure: str, count: int) -> "Layout":
        """Make the layout of a GIFTI file: all `count` vertices of one surface, in order."""
        return cls((BrainModel(structure, np.arange(count), count),), is_cifti=False)

    @classmethod
    def of(cls, space: Space) -> "Layout":
        """Return the layout of the files that a space was read from, and that its maps go to."""
        if isinstance(space, Mesh):
            return cls.of_vertices(space.structure, len(space.mask))
        assert isinstance(space, Grayordinates)
        models, first, grid = [], 0, None
        for name, piece in space.listed.items():
            if isinstance(piece, Mesh):
                places, count = piece.vertices, len(piece.mask)
            else:
                places, count, grid = np.flatnonzero(piece.mask.T), 0, piece
            order = np.argsort(space.rows[first : first + len(places)])
            models.append(BrainModel(name, places[order], count))
            first += len(places)
        return cls(tuple(models), True, *((grid.mask.shape, grid.affine) if grid else ()))

    @property
    def n_rows(self) -> int:
        """The number of rows, which are vertices and voxels, in all structures."""
        return sum(len(model.places) for model in self.models)

    @property
    def surfaces(self) -> list[BrainModel]:
        """The structures that consist of vertices."""
        return [model for model in self.models if model.n_vertices]

    def space(self, sheets: Mapping[str, Sheet]) -> Mesh | Grayordinates:
        """Make a `Space` with a voxel for every row. `sheets` has each surface's mesh by structure.

        For a GIFTI file there is one sheet, whose key may name a structure that the file did not.
        """
        if not self.is_cifti:
            ((structure, sheet),) = sheets.items()
            return Mesh(sheet, np.ones(self.n_rows, bool), structure)
        listed: dict[str, Mesh | Volume] = {}
        rows = []
        for model, row_at in self._rows_by_place():
            if model.n_vertices:
                listed[model.structure] = mesh = Mesh(
                    sheets[model.structure], row_at >= 0, model.structure
                )
                rows.append(mesh.to_values(row_at))
            else:
                inside = row_at >= 0
                mask = inside.reshape(self.shape, order="F")
                listed[model.structure] = Volume(mask, np.asarray(self.affine))
                rows.append(row_at[inside])
        return Grayordinates(listed, np.concatenate(rows), np.ones(self.n_rows, bool))

    def equals(self, other: "Layout") -> bool:
        """Tell whether two layouts have the same rows in the same order.

        A GIFTI file that names no hemisphere may be of either.
        """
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
        """Return, for each row of `data`, the row here of the same vertex or voxel, or -1.

        Another mesh or grid, or no row in common, is refused as a fault of the file `name`.
        """
        found = [np.full(len(model.places), -1) for model in data.models]
        for model, row_at in self._rows_by_place():
            for number, other in enumerate(data.models):
                if (
                    not (model.structure and other.structure)
                    and model.n_vertices
                    and other.n_vertices
                ):
                    if len(self.surfaces) + len(data.surfaces) > 2:
                        raise InputError(
                            f"{name}: it cannot be matched with the data, since a GIFTI file does "
                            "not tell its hemisphere. Put hemi-L or hemi-R in that file's name."
                        )
                elif model.structure != other.structure:
                    continue
                if model.n_vertices != other.n_vertices or not (
                    model.n_vertices or self._has_grid_of(data)
                ):
                    raise self._mismatch_error(data, name)
                found[number] = row_at[other.places]
        if (rows := np.concatenate(found)).max() < 0:
            raise self._mismatch_error(data, name)
        return rows

    def describe(self) -> str:
        """Word the numbers of vertices and voxels, and the format, for a message."""
        parts = [
            f"{len(model.places):,} of " * (len(model.places) < model.n_vertices)
            + f"{model.n_vertices:,} vertices"
            + f" of the {in_words(model.structure)}" * bool(model.structure)
            for model in self.surfaces
        ]
        if count := sum(len(model.places) for model in self.models if not model.n_vertices):
            parts.append(f"{count:,} voxels of a {' x '.join(map(str, self.shape))} grid")
        return f"{joined(parts)} ({'CIFTI' if self.is_cifti else 'GIFTI'})"

    def _mismatch_error(self, data: "Layout", name: object) -> InputError:
        """Make the error for the file `name`, whose layout cannot be matched with the data's."""
        return InputError(
            f"{name}: it has {self.describe()}, but the data have {data.describe()}. Give a file "
            "of the same hemisphere, mesh and grid, or resample it with wb_command."
        )

    def _has_grid_of(self, other: "Layout") -> bool:
        """Tell whether both layouts have the same grid of voxels, or both have none."""
        if self.affine is None or other.affine is None:
            return self.affine is other.affine
        return self.shape == other.shape and np.allclose(self.affine, other.affine, 0, 1e-3)

    def _rows_by_place(self) -> Iterator[tuple[BrainModel, Array]]:
        """Yield each brain model with the inverse of its `places`.

        That array has the file's row for each vertex of the surface or voxel of the grid, or -1.
        """
        first = 0
        for model in self.models:
            row_at = np.full(model.n_vertices or int(np.prod(self.shape)), -1, np.int32)
            row_at[model.places] = first + np.arange(len(model.places))
            first += len(model.places)
            yield model, row_at


def file_rows(space: Space) -> Array:
    """Return the row in a file of each voxel of a mesh or of grayordinates, as [voxels]."""
    if isinstance(space, Mesh):
        return space.vertices
    assert isinstance(space, Grayordinates)
    return np.asarray(space.rows[space.mask])


def sheets_of(space: Space) -> dict[str, Sheet]:
    """Return the geometry of each of a space's surfaces, by structure. A volume has none."""
    parts = space.listed.values() if isinstance(space, Grayordinates) else [space]
    return {part.structure: part.sheet for part in parts if isinstance(part, Mesh)}
