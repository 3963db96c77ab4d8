"""Parts of the brain: masks, atlas labels, spheres and tissue classes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ...geometry import Space
from ...records import WHOLE_MASK, Array, RegionOptions, TissueMapOptions, Tissues
from ..files import Source, as_source
from ._images import read_labels, read_map, read_volume
from ._masks import as_mask


@dataclass(frozen=True, eq=False)
class _Regions(Mapping[str, Array]):
    """The flags are made as they are asked for, since an atlas may have a thousand labels."""

    parts: dict[str, tuple[Array, int]]
    """A map, and the value that it has inside the region."""

    def __getitem__(self, name: str) -> Array:
        values, label = self.parts[name]
        return np.asarray(values == label)

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)


def read_regions(space: Space, options: RegionOptions) -> Mapping[str, Array]:
    """Each region's name, and a flag for each analysed voxel that says whether it is inside."""
    if options.region_labels and not options.region_images:
        raise InputError("A region label is given without an atlas. Add --region.")
    parts: dict[str, tuple[Array, int]] = {}
    for name, source, values, label in _described(space, options):
        if label not in values:
            raise InputError(
                f"{source}: the region holds no analysed voxel. Check its position and size "
                "against the mask."
            )
        if name in parts or name == WHOLE_MASK:
            raise InputError(f"{source}: two regions are called {name!r}. Drop or rename one.")
        parts[name] = values, label
    return _Regions(parts)


def _described(space: Space, options: RegionOptions) -> Iterator[tuple[str, str, Array, int]]:
    """Each region's name, its source, a map, and the map's value inside it."""
    for path in map(as_source, options.region_images):
        if options.region_labels:
            yield from _labelled(path, read_labels(path, space), options.region_labels)
        else:
            # The whole image tells whether it is a mask or a map of probabilities.
            grid = space.grid(f"{path}: this image")
            mask = as_mask(path, read_volume(path, grid.mask.shape, grid.affine))[0]
            yield _stem(path), str(path), grid.to_values(mask), True
    for *centre, radius in options.spheres:
        name = "sphere_" + "_".join(f"{value:g}" for value in (*centre, radius))
        yield name, name, space.distances_from(centre) <= radius + 1e-3, True
    for path in map(as_source, options.atlas_images):
        atlas = read_labels(path, space)
        yield from _labelled(path, atlas, np.unique(atlas[atlas > 0]).tolist())


def _labelled(
    path: Source, atlas: Array, labels: Sequence[int]
) -> list[tuple[str, str, Array, int]]:
    return [(f"{_stem(path)}-{n}", f"{path}, label {n}", atlas, n) for n in labels]


def _stem(path: Source) -> str:
    return Path(path.name.removesuffix(".gz")).stem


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
