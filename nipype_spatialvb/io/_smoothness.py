"""Whether a run has been smoothed already."""

import numpy as np

from .._records.arrays import Array
from .._records.space import Space

_N_DIFFERENCES, _MIN_PAIRS = 4, 300
# Resampling to a finer grid smooths too, by up to about one voxel of the acquisition.
_MIN_MILLIMETRES, _MIN_VOXELS = 4.5, 1.4


def smoothing_warnings(source: str, series: Array, space: Space) -> list[str]:
    widths = noise_widths(series, space)
    known = ~np.isnan(widths)
    sizes = (widths * space.voxel_size)[known]
    if known.sum() < 2 or sizes.min() < _MIN_MILLIMETRES or widths[known].min() < _MIN_VOXELS:
        return []
    return [
        f"{source}: its noise is about {sizes.mean():.0f} mm smooth (FWHM), so it seems to have "
        "been smoothed. The method learns the smoothing itself: use the data from before that."
    ]


def noise_widths(series: Array, space: Space) -> Array:
    """The FWHM in voxels along each axis, or NaN where the mask is too thin to tell.

    If neighbours correlate by r, Gaussian noise differs over two voxels by 1 + r + r^2 + r^3 times
    the variance that it does over one. Signal that is shared widely cancels from both.
    """
    scans = np.linspace(0, len(series) - 2, _N_DIFFERENCES + 2).astype(int)[1:-1]
    box = tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(space.mask))
    mask = space.mask[box]
    changes = Space(mask, space.affine).to_volume(series[scans + 1] - series[scans])
    widths = np.full(3, np.nan)
    for axis in range(3):
        inside, values = np.moveaxis(mask, axis, 0), np.moveaxis(changes, axis, 0)
        triples = inside[:-2] & inside[1:-1] & inside[2:]
        if triples.sum() >= _MIN_PAIRS:
            first = values[:-2][triples]
            near, far = (
                np.abs(other[triples] - first).mean() for other in (values[1:-1], values[2:])
            )
            r = np.linspace(1e-6, 0.999, 1000)
            correlation = np.interp((far / near) ** 2 if near else 1, 1 + r + r**2 + r**3, r)
            widths[axis] = np.sqrt(-2 * np.log(2) / np.log(correlation))
    return widths
