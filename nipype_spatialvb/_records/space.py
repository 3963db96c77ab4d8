"""Where the analysed voxels are."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array

WHOLE_MASK = "whole-mask"
"""The name of all analysed voxels, among regions."""


@dataclass(frozen=True, eq=False)
class Space:
    """A 3-D mask and its affine. Voxels are ordered as in a NIfTI file, x fastest."""

    mask: Array
    affine: Array
    xform_code: int = 2
    """NIfTI's name for the world coordinates: 1 scanner, 2 aligned, 3 Talairach, 4 MNI."""

    @property
    def n_voxels(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def voxel_size(self) -> Array:
        """In mm; 1 where a header gives none."""
        sizes = np.linalg.norm(self.affine[:3, :3], axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def indices(self) -> Array:
        """Grid position of each voxel, [N, 3]."""
        return np.argwhere(self.mask.T)[:, ::-1]

    def positions(self) -> Array:
        """Each voxel's place in mm, [N, 3]."""
        return np.asarray(self.indices() @ self.affine[:3, :3].T + self.affine[:3, 3])

    def to_values(self, volume: Array) -> Array:
        """[x, y, z, ...] to [..., N]."""
        return np.asarray(volume.T[..., self.mask.T])

    def to_volume(self, values: Array, fill: float = 0) -> Array:
        """[..., N] to [x, y, z, ...]."""
        volume = np.full(values.shape[:-1] + self.mask.T.shape, fill, dtype=values.dtype)
        volume[..., self.mask.T] = values
        return volume.T
