"""The covariance of the noise in an image's bands, voxel by voxel."""

import numpy as np

from ..._compute.packed import diagonal_entries, n_entries, transform
from ..._records.arrays import Array
from .scales import STEPS, TO_SCALES, Averager, Scales

_POOLING_STEPS = 4
_NUGGET = 1e-4
_MAPS_AT_ONCE = 8


def band_noise(null_maps: Array, error: Array, averager: Averager, scales: Scales) -> Array:
    """Packed, from null maps of unit variance and the image's standard error."""
    size = len(STEPS)
    rows, columns = np.tril_indices(size)
    noise = np.zeros((n_entries(size), len(error)))
    for first in range(0, len(null_maps), _MAPS_AT_ONCE):
        parts = averager.bands(null_maps[first : first + _MAPS_AT_ONCE] * error.astype(np.float32))
        for total, i, j in zip(noise, rows, columns, strict=True):
            total += np.einsum("sn,sn->n", parts[i], parts[j])

    # Neighbours pool their estimates. With the widest scale in place of the image itself,
    # only the first band depends on a voxel's own noise level, and that is kept apart.
    apart = np.vstack([np.eye(size)[:-1], TO_SCALES[-1]])
    own = error ** np.equal([rows, columns], 0).sum(axis=0)[:, None]
    pooled = scales.diffuse(transform(apart, noise) / own, _POOLING_STEPS) * own
    noise = transform(np.linalg.inv(apart), pooled)
    # Where the mask is cramped the bands repeat each other, in ways that no component foresees.
    noise[diagonal_entries(size - 1)] += (_NUGGET + (1 - scales.room**2) ** 4) * noise[-1]
    return noise
