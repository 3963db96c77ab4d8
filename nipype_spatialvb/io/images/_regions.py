"""Parts of the brain: masks, atlas labels, spheres and tissue classes."""

from pathlib import Path

import numpy as np

from ..._errors import InputError
from ...geometry import Space
from ...records import WHOLE_MASK, Array, RegionOptions, TissueMapOptions, Tissues
from ..files import Source, as_source
from ._images import read_labels, read_map, read_volume
from ._masks import as_mask


def read_regions(space: Space, options: RegionOptions) -> dict[str, Array]:
    """Each region's name, and a flag for each analysed voxel that says whether it is inside."""
    images, labels = list(map(Path, options.region_images)), options.region_labels
    if labels and not images:
        raise InputError("A region label is given without an atlas. Add --region.")
    found: list[tuple[str, str, Array]] = []
    for path in images:
        name = Path(path.name.removesuffix(".gz")).stem
        if labels:
            atlas = read_labels(path, space)
            found += [(f"{name}-{n}", f"{path}, label {n}", atlas == n) for n in labels]
        else:
            # The whole image tells whether it is a mask or a map of probabilities.
            grid = space.grid(f"{path}: this image")
            mask = as_mask(path, read_volume(path, grid.mask.shape, grid.affine))[0]
            found.append((name, str(path), grid.to_values(mask)))
    for *centre, radius in options.spheres:
        name = "sphere_" + "_".join(f"{value:g}" for value in (*centre, radius))
        found.append((name, name, space.distances_from(centre) <= radius + 1e-3))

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


def read_tissues(space: Space, source: str | Source | None) -> Tissues | None:
    return Tissues(str(source), read_labels(as_source(source), space)) if source else None


def most_probable_tissues(space: Space, options: TissueMapOptions) -> Array:
    """Each voxel's class, from an image of labels or from a probability map of each class."""
    maps = options.tissue_maps
    if options.tissue_labels and not maps:
        return read_labels(Path(options.tissue_labels), space)
    if options.tissue_labels or len(maps) < 2:
        raise InputError(
            "The tissue AR prior needs either --tissue-labels, or a --tissue-map for each of "
            "two or more classes."
        )
    values = np.array([read_map(Path(name), space) for name in maps])
    return np.where(values.max(axis=0) > 0, values.argmax(axis=0) + 1, 0)
