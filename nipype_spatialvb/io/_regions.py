"""Regions of interest: masks, atlas labels and spheres."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._records.arrays import Array
from .._records.space import WHOLE_MASK, Space
from ._images import read_labels, read_volume
from ._masks import as_mask


def read_regions(
    space: Space, images: Sequence[Path], labels: Sequence[int], spheres: Sequence[Sequence[float]]
) -> dict[str, Array]:
    """Each region's name, and which analysed voxels are in it.

    With `labels`, each image is an atlas. A sphere is x, y, z and a radius, in mm.
    """
    if labels and not images:
        raise InputError("A region label is given without an atlas. Add --region.")
    found: list[tuple[str, str, Array]] = []
    for path in images:
        name = Path(path.name.removesuffix(".gz")).stem
        if labels:
            atlas = read_labels(path, space)
            found += [(f"{name}-{n}", f"{path}, label {n}", atlas == n) for n in labels]
        else:
            mask = as_mask(path, read_volume(path, space.mask.shape, space.affine))[0]
            found.append((name, str(path), space.to_values(mask)))
    positions = space.positions() if spheres else np.empty(0)
    for *centre, radius in spheres:
        name = "sphere_" + "_".join(f"{value:g}" for value in (*centre, radius))
        found.append((name, name, np.linalg.norm(positions - centre, axis=1) <= radius + 1e-3))

    regions: dict[str, Array] = {}
    for name, source, inside in found:
        if not inside.any():
            raise InputError(
                f"{source}: the region holds no analysed voxel. Check its position and size "
                "against the mask."
            )
        if name in (*regions, WHOLE_MASK):
            raise InputError(f"{source}: two regions are called {name!r}. Drop or rename one.")
        regions[name] = inside
    return regions


def voxel_at(space: Space, point: Sequence[float]) -> int:
    """The number of the analysed voxel that holds a point in mm."""
    index = np.rint(np.linalg.pinv(space.affine) @ [*point, 1])[:3]
    found = np.flatnonzero((space.indices() == index).all(axis=1))
    if not len(found):
        raise InputError(
            f"The point {list(point)} lies in no analysed voxel. Give x, y and z in mm, inside "
            "the mask."
        )
    return int(found[0])
