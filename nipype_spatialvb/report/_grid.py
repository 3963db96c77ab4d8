"""The voxel grid, turned so that its axes point to the subject's right, front and top."""

from collections.abc import Sequence

import numpy as np
from nibabel import affines, orientations

from ..geometry import Volume, require_volume
from ..inference import Peak
from ..records import Array, BoldInfo

_MARGIN = 2
_HEAD_BRIGHTNESS = 0.4
_SPACES = {1: "the scanner's space", 3: "Talairach space", 4: "MNI space"}


class DisplayGrid:
    """A volume's grid as pictures show it: turned to right, front and top, and cut to the head.

    Axes are only flipped and swapped, so every pixel is one voxel. A "place" is three indices on
    this grid, and a "voxel" is an index into a map. `low` and `high` are the first and last places
    of the mask along each axis.
    """

    def __init__(
        self, space: Volume, mean: Array, unknown_space: str, framing: Array | None = None
    ) -> None:
        """Turn and crop the grid of `space`, whose mean image is `mean`, [x, y, z].

        `unknown_space` names the coordinates if the header does not. `framing` is a mask that
        decides the crop in place of the space's own, so that several grids can be cut alike.
        """
        turn = _nearest_axes(space.affine)
        numbers = space.to_volume(np.arange(space.n_voxels, dtype=np.int32), -1)
        numbers, mean = (orientations.apply_orientation(volume, turn) for volume in (numbers, mean))
        inside = numbers >= 0 if framing is None else orientations.apply_orientation(framing, turn)
        level = _HEAD_BRIGHTNESS * np.median(mean[inside])
        low, high = _bounds(inside | (mean > level) if level > 0 else inside)
        low = np.maximum(low - _MARGIN, 0)
        box = tuple(map(slice, low, high + _MARGIN + 1))

        self.numbers: Array = np.ascontiguousarray(numbers[box])
        """Each place's index into a map [N], or -1 outside the mask."""
        self.mean_image: Array = mean[box]
        self.affine: Array = (
            space.affine
            @ orientations.inv_ornt_aff(turn, space.mask.shape)
            @ affines.from_matvec(np.eye(3), low)
        )
        self.voxel_size: Array = space.voxel_size[np.argsort(turn[:, 0])]
        self.order: Array = self.numbers[self.numbers >= 0]
        """The voxels of a map, in the order of this grid."""
        self.places: Array = np.empty((space.n_voxels, 3), dtype=np.int32)
        """Where each voxel of a map is on this grid."""
        self.places[self.order] = np.argwhere(self.numbers >= 0)
        self.low, self.high = _bounds(self.numbers >= 0)
        flat = np.flatnonzero(self.low == self.high)
        self.axis = int(flat[-1]) if len(flat) else 2
        """The axis across which pictures are cut: axial, unless the mask is another single slice.
        """
        self.space_name = _SPACES.get(space.xform_code, unknown_space)

    @classmethod
    def of(cls, bold: BoldInfo) -> "DisplayGrid":
        """Build the grid of a fit's data, which must be a volume."""
        space = require_volume(bold.space, "The report")
        mean = bold.mean_image.reshape(space.mask.shape, order="F")
        return cls(space, mean, "the space of the BOLD images")

    @property
    def tilt(self) -> float:
        """The largest angle between an axis and the world's, in degrees."""
        cosines = np.abs(np.diag(self.affine)[:3]) / self.voxel_size
        return float(np.degrees(np.arccos(min(cosines[cosines > 0].min(initial=1), 1))))

    def millimetres(self, place: Array) -> Array:
        """Convert a place to mm, to one decimal and with halves rounded up, as the viewer does."""
        return np.asarray(np.floor(10 * affines.apply_affine(self.affine, place) + 0.5) / 10)

    def locate_peaks(self, peaks: Sequence[Peak], voxels: Array) -> list[int]:
        """Find the voxel of each of `peaks`: the nearest in mm among the candidates `voxels`."""
        positions = affines.apply_affine(self.affine, self.places[voxels])
        offsets = (positions - [peak.x, peak.y, peak.z] for peak in peaks)
        return [int(voxels[np.einsum("nk,nk->n", offset, offset).argmin()]) for offset in offsets]

    def middle_voxel(self) -> int:
        """Return the analysed voxel that is nearest to the middle of the mask."""
        return int(np.abs(self.places - self.places.mean(axis=0)).sum(axis=1).argmin())

    def format_position(self, voxel: int) -> str:
        """Write a voxel's coordinates in mm, such as ``-12, 30, 4.5``."""
        return ", ".join(f"{value:g}" for value in self.millimetres(self.places[voxel]))

    def format_site(self, voxel: int) -> str:
        """Return no text, since a volume has no structure or vertex to add to the coordinates."""
        return ""


def upright(plane: Array) -> Array:
    """Turn a plane from [across, up] to a picture's [rows, columns], with the top row first."""
    return plane.T[::-1]


def _nearest_axes(affine: Array) -> Array:
    """Return nibabel's orientation array that turns a grid to right, front and top.

    The header of a single slice may give its third axis no length, and so no direction. Such an
    axis gets the direction that is left over.
    """
    turn = orientations.io_orientation(affine)
    unused = [(axis, 1) for axis in range(3) if axis not in turn[:, 0]]
    turn[np.isnan(turn[:, 0])] = np.reshape(unused, (-1, 2))
    return np.asarray(turn)


def _bounds(inside: Array) -> tuple[Array, Array]:
    """Return the first and the last index, along each axis, at which the 3-D mask is true."""
    spans = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return np.array([span[0] for span in spans]), np.array([span[-1] for span in spans])
