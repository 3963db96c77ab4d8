"""A basis for the drift in which its Gram matrix is banded under any AR filter.

A long run has hundreds of cosines, and each voxel has a filter of its own. Away from the ends of
the run a filter only rescales a cosine. So the even cosines, and likewise the odd, are recombined
into the Lanczos basis of the second difference, started from their values at the first scan. In
that basis a filter of order P is a banded matrix, and only P vectors are nonzero at the first and
last P scans. Those vectors come last, since no other has a product with a regressor that is free of
the drift.
"""

import numpy as np

from ..records import Array

_FEWEST_COSINES = 10
"""With fewer, the band saves little."""
_TOLERANCE = 1e-10


def with_banded_drift(nuisance: Array) -> Array:
    """Return a basis for `nuisance`, [scans, columns], with its discrete cosines recombined.

    The other columns follow them unchanged. With few cosines, `nuisance` is returned as it is.
    """
    if nuisance.shape[1] < _FEWEST_COSINES:
        return nuisance
    units = nuisance / np.linalg.norm(nuisance, axis=0)
    bends = np.diff(np.pad(units, ((1, 1), (0, 0)), mode="edge"), 2, axis=0)
    curvatures = np.einsum("tm,tm->m", units, bends)
    is_cosine = np.linalg.norm(bends - curvatures * units, axis=0) < _TOLERANCE
    if is_cosine.sum() < _FEWEST_COSINES:
        return nuisance
    is_even = units[0] * units[-1] > 0
    even, odd = (
        units[:, chosen] @ _lanczos(curvatures[chosen], units[0, chosen])
        for chosen in (is_cosine & is_even, is_cosine & ~is_even)
    )
    depths = np.r_[: even.shape[1], : odd.shape[1]]
    deepest_first = np.hstack([even, odd])[:, np.argsort(-depths, kind="stable")]
    return np.hstack([deepest_first, nuisance[:, ~is_cosine]])


def _lanczos(diagonal: Array, start: Array) -> Array:
    """Return the rotation that makes a diagonal matrix tridiagonal, with `start` along column 0."""
    from scipy.linalg import hessenberg

    bordered = np.diag(np.append(0, diagonal))
    bordered[0, 1:] = bordered[1:, 0] = start
    return np.asarray(hessenberg(bordered, calc_q=True)[1][1:, 1:])
