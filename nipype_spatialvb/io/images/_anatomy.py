"""Reading the anatomical image on which a report shows its maps."""

from math import prod

import numpy as np

from ..._errors import InputError
from ...geometry import Anatomy, Space
from ...machine import check_memory
from ...records import Array
from ..files import Source, as_source
from ._images import open_image, reading


def read_anatomy(path: str | Source, space: Space | None) -> Anatomy:
    """Read a 3-D anatomical image on its own grid, as float32 with 0 for what is not finite.

    If a `space` is given, an image that shows nothing at any of its voxels is refused.
    """
    image = open_image(path := as_source(path))
    if prod(image.shape[3:]) != 1:
        raise InputError(f"{path}: the anatomy has shape {image.shape}. Give a single 3-D volume.")
    if np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
        raise InputError(f"{path}: its header gives no valid grid. Repair or convert it again.")
    check_memory(12 * prod(map(int, image.shape)), f"{path}: reading it", "Crop it")
    with reading(path), np.errstate(over="ignore"):
        values = np.asarray(image.dataobj).astype(np.float32).reshape((*image.shape, 1, 1)[:3])
    values[~np.isfinite(values)] = 0
    anatomy = Anatomy(str(path), values, image.affine)
    if space is not None and not anatomy.covered_share(space):
        corners = np.argwhere(np.ones((2, 2, 2))) * (np.array(values.shape) - 1)
        corners_mm = corners @ image.affine[:3, :3].T + image.affine[:3, 3]
        raise InputError(
            f"{path}: the anatomy is empty, or does not overlap the BOLD data. It spans "
            f"{_describe_extent(corners_mm)} mm, and they span "
            f"{_describe_extent(space.positions())} mm. Register it to "
            "them, or leave out --anatomy (anatomy_image)."
        )
    return anatomy


def _describe_extent(positions: Array) -> str:
    """Word the range of `positions` [points, 3] along x, y and z, for a message."""
    ranges = zip("xyz", positions.min(axis=0), positions.max(axis=0), strict=True)
    return ", ".join(f"{axis} {low:.0f} to {high:.0f}" for axis, low, high in ranges)
