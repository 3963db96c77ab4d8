"""Statistical maps on a surface, behind the same interface as those in a volume.

A *row* is one vertex or voxel of a surface file, in the file's order.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError
from ...records import Array
from ..surfaces import SurfaceFile
from ._map_images import MapImage


@dataclass(frozen=True, eq=False)
class SurfaceMap(MapImage):
    """A `MapImage` whose values are in a CIFTI or GIFTI file."""

    image: SurfaceFile
    is_mask: bool = False
    """Whether it is a mask, which may list other vertices than the maps do."""
    all_values: list[Array] | None = None
    """A cache that the maps of one file share. It is filled when the first of them is read."""

    @property
    def description(self) -> str:
        return self.image.maps[self.index or 0].description

    @property
    def intent(self) -> int:
        return self.image.maps[self.index or 0].intent

    @property
    def brick_labels(self) -> list[str]:
        return []

    def volumes(self) -> list[MapImage]:
        if self.n_volumes == 1:
            return [self]
        shared: list[Array] = []
        return [
            replace(self, name=f"{self.name}, map {index + 1}", index=index, all_values=shared)
            for index in range(self.n_volumes)
        ]

    def orientation_to(self, first: MapImage) -> None:
        """Refuse this map unless it has the rows of `first`. There are no axes to reorder.

        A mask need only share some rows with `first`, on the same mesh and grid.
        """
        if not isinstance(first, SurfaceMap):
            raise self.mixed_formats_error(first)
        layout, wanted = self.image.layout, first.image.layout
        if self.is_mask:
            layout.rows_for(wanted, self.name)
        elif not layout.equals(wanted):
            ours, theirs = layout.describe(), wanted.describe()
            raise InputError(
                f"{self.name}: it has {ours}, but {first.name} has "
                f"{'others, or has them in another order' if ours == theirs else theirs}. Give "
                "maps in one format, on one template's mesh, and one GIFTI hemisphere at a time."
            )

    def read(self, first: MapImage) -> Array:
        """Read the map as float32 [rows], in the order of the rows of `first`."""
        self.orientation_to(first)
        if self.is_mask:
            return np.asarray(self.image.values_on(first.image.layout)[0])
        if self.all_values == []:
            self.all_values.extend(self.image.values())
        return np.asarray((self.all_values or self.image.values())[self.index or 0])
