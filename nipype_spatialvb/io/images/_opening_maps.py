"""Opening a statistical map, whether it is a volume or on a surface."""

from pathlib import Path
from typing import Any

from ..surfaces import SurfaceInMemory, is_surface, is_surface_image, open_surface_file
from ._map_images import MapImage
from ._surface_maps import SurfaceMap


def open_map(path: Path) -> MapImage:
    """Open a file of maps: NIfTI, Analyze, AFNI, CIFTI or GIFTI. The values stay on disk."""
    if is_surface(path):
        return SurfaceMap(str(path), open_surface_file(path))
    return MapImage.open(path)


def map_of(image: Any, name: str) -> MapImage:
    """Wrap a nibabel volume, CIFTI or GIFTI image as a map that messages call `name`."""
    if is_surface_image(image):
        return SurfaceMap(name, open_surface_file(SurfaceInMemory(name, image)))
    return MapImage.of(image, name)
