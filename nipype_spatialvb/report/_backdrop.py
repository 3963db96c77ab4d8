"""The grey image that the report draws under the maps of a volume."""

from math import ceil, sqrt

import numpy as np
from nibabel import affines

from ..geometry import Anatomy, Space
from ..records import Array
from ._grid import DisplayGrid, upright
from ._pictures import grey_picture

_MAX_SAMPLES = 5_000_000
_MAX_LOSSLESS = 700_000
_BRIGHT_GREY = 185
_MIN_COVERED_SHARE = 0.5


class Backdrop:
    """The grey image under a volume's maps: `anatomy` resampled to `grid`, or else the mean image.

    `name` is what captions call the mean image. `zoom`, [3], is the number of samples per voxel
    along each axis, which exceeds 1 for a finer anatomy.
    """

    def __init__(
        self, grid: DisplayGrid, anatomy: Anatomy | None, name: str = "the mean image"
    ) -> None:
        self.name = "the anatomy" if anatomy else name
        self.zoom = _choose_zoom(grid, anatomy) if anatomy else np.ones(3, dtype=int)
        values = _resample_anatomy(grid, anatomy, self.zoom) if anatomy else grid.mean_image
        self._volume = _as_grey(values)
        self._lossy = values.size > _MAX_LOSSLESS

    def slice_picture(self, axis: int, level: int) -> str:
        """Draw the slice at index `level` along `axis`, as a data URI.

        It goes through the middle of the voxels, which may lie between two samples.
        """
        zoom = self.zoom[axis]
        middle = [level * zoom + (zoom - 1) // 2, level * zoom + zoom // 2]
        plane = self._volume.take(middle, axis).mean(axis=axis).astype(np.uint8)
        return grey_picture(upright(plane), self._lossy)

    def sprite_sheet(self) -> str:
        """Tile all planes of the first axis, row by row, into one data URI for the viewer."""
        count, height, width = self._volume.shape
        columns = min(count, ceil(sqrt(count * height / width)))
        tiles = np.pad(self._volume, ((0, -count % columns), (0, 0), (0, 0)))
        rows = tiles.reshape(-1, columns, height, width).swapaxes(1, 2)
        return grey_picture(rows.reshape(-1, columns * width), self._lossy)


def anatomy_warnings(space: Space, anatomy: Anatomy | None) -> list[str]:
    """Return a warning if the anatomy covers no more than half of the mask, and else none."""
    if anatomy is None or (share := anatomy.covered_share(space)) > _MIN_COVERED_SHARE:
        return []
    return [
        f"{anatomy.source}: the anatomy covers only {100 * share:.0f} % of the mask. Check that it "
        "is in the space of the data. The fit does not depend on it."
    ]


def _choose_zoom(grid: DisplayGrid, anatomy: Anatomy) -> Array:
    """Choose the samples per voxel, [3], to match the anatomy's detail within `_MAX_SAMPLES`."""
    finest = affines.voxel_sizes(anatomy.affine).min()
    zoom = np.clip(np.rint(grid.voxel_size / finest), 1, 16).astype(int)
    zoom[np.equal(grid.numbers.shape, 1)] = 1
    while zoom.max() > 1 and zoom.prod() * grid.numbers.size > _MAX_SAMPLES:
        zoom[np.argmin(np.where(zoom > 1, grid.voxel_size / zoom, np.inf))] -= 1
    return np.asarray(zoom)


def _resample_anatomy(grid: DisplayGrid, anatomy: Anatomy, zoom: Array) -> Array:
    """Interpolate the anatomy linearly at `zoom` samples per voxel of `grid`."""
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
    """Scale intensities to 8-bit greys. Few voxels come near white, so that colours stand out."""
    sample = values.ravel()[:: 1 + values.size // 200_000]
    low, high = np.percentile(sample[sample != 0], [0.5, 99.5]) if sample.any() else (0, 0)
    low = min(low, 0)
    scaled = (values - np.float32(low)) * np.float32(
        _BRIGHT_GREY / (high - low) if high > low else 0
    )
    return np.asarray(scaled.clip(0, 255, out=scaled).astype(np.uint8))
