"""An image to show maps on."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._space import Space


@dataclass(frozen=True, eq=False)
class Anatomy:
    """On a grid of its own, in the world space of the BOLD data."""

    source: str
    values: Array
    affine: Array

    def covered_share(self, space: Space) -> float:
        """Of the analysed voxels, those at which the image is not zero."""
        inverse = np.linalg.inv(self.affine)
        nearest = np.rint(space.positions() @ inverse[:3, :3].T + inverse[:3, 3])
        inside = nearest[((nearest >= 0) & (nearest < self.values.shape)).all(axis=1)]
        return float(np.count_nonzero(self.values[tuple(inside.astype(int).T)]) / len(nearest))
