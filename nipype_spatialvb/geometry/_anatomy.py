"""An anatomical image, on which the report shows its maps."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._space import Space


@dataclass(frozen=True, eq=False)
class Anatomy:
    """An anatomical image, on a grid of its own but in the world space of the BOLD data."""

    source: str
    """What messages call it, such as the name of its file."""
    values: Array
    """The intensities, [x, y, z]."""
    affine: Array
    """The map from its voxel indices to mm, [4, 4]."""

    def covered_share(self, space: Space) -> float:
        """Return the share of the voxels of `space` at which this image is not zero."""
        inverse = np.linalg.inv(self.affine)
        nearest = np.rint(space.positions() @ inverse[:3, :3].T + inverse[:3, 3])
        inside = nearest[((nearest >= 0) & (nearest < self.values.shape)).all(axis=1)]
        return float(np.count_nonzero(self.values[tuple(inside.astype(int).T)]) / len(nearest))
