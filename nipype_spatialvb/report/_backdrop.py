"""The grey image under the maps."""

from math import ceil, sqrt

import numpy as np
from nibabel import affines

from ..geometry import Anatomy, Space
from ..records import Array
from ._grid import Grid, upright
from ._pictures import grey_picture

_MAX_SAMPLES = 5_000_000
_MAX_LOSSLESS = 700_000
_BRIGHT_GREY = 185
_MIN_COVERED_SHARE = 0.5


class Backdrop:
    """The mean image or an anatomy, with `zoom` samples along each axis of a voxel."""

    def __init__(self, grid: Grid, anatomy: Anatomy | None, name: str = "the mean image") -> None:
        self.name = "the anatomy" if anatomy else name
        self.zoom = _zoom(grid, anatomy) if anatomy else np.ones(3, dtype=int)
        values = _resampled(grid, anatomy, self.zoom) if anatomy else grid.mean_image
        self._volume = _as_grey(values)
        self._lossy = values.size > _MAX_LOSSLESS

    def slice(self, axis: int, level: int) -> str:
        """Through the middle of the voxels, which may lie between two samples."""
        zoom = self.zoom[axis]
        middle = [level * zoom + (zoom - 1) // 2, level * zoom + zoom // 2]
        plane = self._volume.take(middle, axis).mean(axis=axis).astype(np.uint8)
        return grey_picture(upright(plane), self._lossy)

    def sheet(self) -> str:
        """The planes of the first axis as tiles, row by row."""
        count, height, width = self._volume.shape
        columns = min(count, ceil(sqrt(count * height / width)))
        tiles = np.pad(self._volume, ((0, -count % columns), (0, 0), (0, 0)))
        rows = tiles.reshape(-1, columns, height, width).swapaxes(1, 2)
        return grey_picture(rows.reshape(-1, columns * width), self._lossy)


def anatomy_warnings(space: Space, anatomy: Anatomy | None) -> list[str]:
    if anatomy is None or (share := anatomy.covered_share(space)) > _MIN_COVERED_SHARE:
        return []
    return [
        f"{anatomy.source}: the anatomy covers only {100 * share:.0f} % of the mask. Check that it "
        "is in the space of the data. The fit does not depend on it."
    ]


def _zoom(grid: Grid, anatomy: Anatomy) -> Array:
    finest = affines.voxel_sizes(anatomy.affine).min()
    zoom = np.clip(np.rint(grid.voxel_size / finest), 1, 16).astype(int)
    zoom[np.equal(grid.numbers.shape, 1)] = 1
    while zoom.max() > 1 and zoom.prod() * grid.numbers.size > _MAX_SAMPLES:
        zoom[np.argmin(np.where(zoom > 1, grid.voxel_size / zoom, np.inf))] -= 1
    return np.asarray(zoom)


def _resampled(grid: Grid, anatomy: Anatomy, zoom: Array) -> Array:
    from scipy.ndimage import affine_transform

    to_grid = affines.from_matvec(np.diag(1 / zoom), 0.5 / zoom - 0.5)
    to_anatomy = np.linalg.inv(anatomy.affine) @ grid.affine @ to_grid
    to_anatomy[3] = 0, 0, 0, 1
    shape = tuple(zoom * grid.numbers.shape)
    return np.asarray(
        affine_transform(
            anatomy.values, to_anatomy, output_shape=shape, order=1, mode="grid-constant"
        )
    )


def _as_grey(values: Array) -> Array:
    """White is kept for the few brightest voxels, so that colours stand out."""
    sample = values.ravel()[:: 1 + values.size // 200_000]
    low, high = np.percentile(sample[sample != 0], [0.5, 99.5]) if sample.any() else (0, 0)
    low = min(low, 0)
    scaled = (values - np.float32(low)) * np.float32(
        _BRIGHT_GREY / (high - low) if high > low else 0
    )
    return np.asarray(scaled.clip(0, 255, out=scaled).astype(np.uint8))
