"""A statistical map of either kind, from a file or from nibabel."""

from pathlib import Path
from typing import Any

from ..surfaces import SurfaceInMemory, is_surface, is_surface_image, open_surface_file
from ._map_images import MapImage
from ._surface_maps import SurfaceMap


def open_map(path: Path) -> MapImage:
    if is_surface(path):
        return SurfaceMap(str(path), open_surface_file(path))
    return MapImage.open(path)


def map_of(image: Any, name: str) -> MapImage:
    if is_surface_image(image):
        return SurfaceMap(name, open_surface_file(SurfaceInMemory(name, image)))
    return MapImage.of(image, name)
