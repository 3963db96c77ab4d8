"""The voxel grid, turned so that its axes point to the subject's right, front and top."""

from collections.abc import Sequence

import numpy as np
from nibabel import affines, orientations

from ..geometry import Volume
from ..inference import Peak
from ..records import Array, BoldInfo

_MARGIN = 2
_HEAD_BRIGHTNESS = 0.4
_SPACES = {1: "the scanner's space", 3: "Talairach space", 4: "MNI space"}


class Grid:
    """Axes are only flipped and swapped, so every pixel is one voxel. It is cut to the head."""

    def __init__(
        self, space: Volume, mean: Array, unknown_space: str, framing: Array | None = None
    ) -> None:
        """`mean` is a volume. Grids with the same `framing`, a mask, are cut alike."""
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
        """Across which still pictures are cut: axial, unless the mask is another single slice."""
        self.space_name = _SPACES.get(space.xform_code, unknown_space)

    @classmethod
    def of(cls, bold: BoldInfo) -> "Grid":
        space = bold.space.grid("The report")
        mean = bold.mean_image.reshape(space.mask.shape, order="F")
        return cls(space, mean, "the space of the BOLD images")

    @property
    def tilt(self) -> float:
        """The largest angle between an axis and the world's, in degrees."""
        cosines = np.abs(np.diag(self.affine)[:3]) / self.voxel_size
        return float(np.degrees(np.arccos(min(cosines[cosines > 0].min(initial=1), 1))))

    def millimetres(self, place: Array) -> Array:
        """To one decimal, with halves rounded up, as in the viewer."""
        return np.asarray(np.floor(10 * affines.apply_affine(self.affine, place) + 0.5) / 10)

    def locate(self, peaks: Sequence[Peak], voxels: Array) -> list[int]:
        """Among `voxels`."""
        positions = affines.apply_affine(self.affine, self.places[voxels])
        offsets = (positions - [peak.x, peak.y, peak.z] for peak in peaks)
        return [int(voxels[np.einsum("nk,nk->n", own, own).argmin()]) for own in offsets]

    def middle_voxel(self) -> int:
        return int(np.abs(self.places - self.places.mean(axis=0)).sum(axis=1).argmin())

    def describe(self, voxel: int) -> str:
        return ", ".join(f"{value:g}" for value in self.millimetres(self.places[voxel]))

    def site(self, voxel: int) -> str:
        """Its coordinates say all."""
        return ""


def upright(plane: Array) -> Array:
    """From [across, up] to a picture's rows and columns."""
    return plane.T[::-1]


def _nearest_axes(affine: Array) -> Array:
    """The header of a single slice may give its third axis no length, and so no direction."""
    turn = orientations.io_orientation(affine)
    unused = [(axis, 1) for axis in range(3) if axis not in turn[:, 0]]
    turn[np.isnan(turn[:, 0])] = np.reshape(unused, (-1, 2))
    return np.asarray(turn)


def _bounds(inside: Array) -> tuple[Array, Array]:
    spans = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return np.array([span[0] for span in spans]), np.array([span[-1] for span in spans])
