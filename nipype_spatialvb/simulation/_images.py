"""Make the masks and the true effect images of simulations."""

from collections.abc import Sequence

import numpy as np

from ..geometry import Volume
from ..records import Array

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def ellipsoid_space(shape: tuple[int, int, int], voxel_size: float = 3.0) -> Volume:
    """Make a brain-like mask that fills about a third of a grid, centred on the origin.

    `shape` is that of the grid, and `voxel_size` is in mm.
    """
    box = Volume.centred(np.ones(shape, bool), voxel_size)
    offsets = box.positions() / voxel_size / (0.435 * np.array(shape))
    return box.select((offsets**2).sum(axis=1) <= 1)


def gaussian_blob(positions: Array, centre: Sequence[float] | Array, fwhm: float) -> Array:
    """Return a Gaussian that peaks at 1 at `centre`, evaluated at `positions`, [voxels, axes].

    `positions`, `centre` and `fwhm` are in one unit of length.
    """
    distances = np.linalg.norm(positions - np.asarray(centre), axis=1)
    return np.asarray(np.exp(-0.5 * (distances * FWHM_PER_SIGMA / fwhm) ** 2))
