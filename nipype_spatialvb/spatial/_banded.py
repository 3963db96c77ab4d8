"""Exact voxel covariances and log-determinant of a joint posterior, for graphs of modest width."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..packed import pack, unpack
from ..records import Array
from ._operator import SpatialOperator

_MIN_BLOCK = 32


class BandedInverse:
    """Finds the diagonal blocks of inv(Q) exactly, for Q = blockdiag(H_n) + D (x) diag(alpha).

    It orders the voxels so that Q is block tridiagonal. `operator` is D.
    """

    def __init__(self, operator: SpatialOperator) -> None:
        factor = operator.factor
        self._order = reverse_cuthill_mckee(sparse.csr_matrix(factor), symmetric_mode=True)
        self._factor, self._power = factor[self._order][:, self._order], operator.power
        rows, columns = self._factor.nonzero()
        reach = operator.power * int(np.abs(rows - columns).max(initial=0))
        self._width = min(max(reach, _MIN_BLOCK), operator.n_voxels)

    def cost(self, n_images: int) -> int:
        """Return a number in proportion to the arithmetic that `invert` needs for `n_images`."""
        return len(self._order) * self._width**2 * n_images**3

    def invert(self, data_precision: Array, precision: Array) -> tuple[Array, float]:
        """Return each voxel's packed posterior covariance, [entries, N], and log|inv(Q)|.

        `data_precision`, [entries, N], holds the packed H_n, and `precision`, [K], is alpha.
        """
        size, n_voxels, alpha = len(precision), len(self._order), np.diag(precision)
        prior = self._factor if self._power == 1 else self._factor @ self._factor
        data = unpack(data_precision).T[self._order]
        spans = [slice(first, first + self._width) for first in range(0, n_voxels, self._width)]

        inverses, slopes, log_determinant = [], [], 0.0
        carried: Array | float = 0.0
        for span in spans:
            block = np.kron(prior[span, span].toarray(), alpha) - carried
            _voxel_blocks(block, size)[:] += data[span]
            root = linalg.cho_factor(block, check_finite=False)
            log_determinant -= 2 * np.log(np.diag(root[0])).sum()
            inverses.append(linalg.cho_solve(root, np.eye(len(block)), check_finite=False))
            following = prior[span, span.stop : span.stop + self._width]
            link = sparse.kron(following.T, alpha, format="csr")
            slopes.append((link @ inverses[-1]).T)
            carried = link @ slopes[-1]

        covariance, joint = np.empty_like(data), np.empty((0, 0))
        for span, inverse, slope in zip(spans[::-1], inverses[::-1], slopes[::-1], strict=True):
            joint = inverse + slope @ joint @ slope.T
            covariance[self._order[span]] = _voxel_blocks(joint, size)
        return np.ascontiguousarray(pack(covariance.T)), log_determinant


def _voxel_blocks(matrix: Array, size: int) -> Array:
    """Return a writable view of the diagonal blocks of `matrix`, [voxels, size, size]."""
    count = len(matrix) // size
    return np.asarray(np.einsum("ninj->nij", matrix.reshape(count, size, count, size)))
