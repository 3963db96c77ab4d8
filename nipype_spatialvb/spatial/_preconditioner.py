"""An approximate inverse square root of h + F^p, which is the posterior precision of one image.

h is the diagonal matrix of the data's precisions, and F^p is the prior's matrix D, with p = 1 or 2.
With B = h^(1/p) + F, h + F^p is B for p = 1, and within a factor of about 2 of B^2 for p = 2. B is
only as ill-conditioned as a Laplacian, so a short polynomial in B is close to B^(-p/2). That
polynomial needs no grid, little set-up and no sums over voxels, and its determinant can be
estimated.
"""

from math import ceil

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse

from ..records import Array
from ._aligned import empty_aligned
from ._batch_kernels import WIDTH, SparseRows, apply_chebyshev, multiply_sparse, scale_voxels
from ._operator import SpatialOperator

_DEGREE_PER_ROOT = {1: 0.5, 2: 1.0}
"""By power: the polynomial's terms for each unit in the root of B's condition number."""
_MAX_TERMS = 64
_LOG_NODES, _LOG_ERROR = 4096, 0.01
"""The nodes for the Chebyshev series of log q, and the error in log|C| at which it is cut off."""


def new_images(*shape: int) -> Array:
    """Allocate an empty [*shape, WIDTH] array, aligned so that no voxel straddles cache lines."""
    return empty_aligned(*shape, WIDTH)


def sparse_rows(matrix: sparse.csr_array) -> SparseRows:
    """Convert `matrix` to the types that the kernels take: 32-bit indices and single precision."""
    starts, columns = (part.astype(np.uint32) for part in (matrix.indptr, matrix.indices))
    return SparseRows(starts, columns, matrix.data.astype(np.float32))


class BatchOperator:
    """Multiplies batches of WIDTH images by a prior's matrix D = F^p, which `operator` holds.

    Attributes
    ----------
    off_diagonal, rows
        F without its diagonal, for SciPy and for the kernels.
    diagonal
        [N]: the diagonal of F.
    radii
        [N]: the sum of the absolute values in each row of `off_diagonal`.
    """

    def __init__(self, operator: SpatialOperator) -> None:
        factor, self.power = operator.factor, operator.power
        self.off_diagonal = sparse.csr_array(factor - sparse.diags_array(factor.diagonal()))
        self.rows = sparse_rows(self.off_diagonal)
        self.diagonal = factor.diagonal().astype(np.float32)
        self.radii = abs(self.off_diagonal).sum(axis=1).astype(np.float32)
        self.eigenvalue_floor = max(float((self.diagonal - self.radii).min()), 0.0)
        """No eigenvalue of F is lower, by Gershgorin's theorem."""

    def apply(self, image: Array, out: Array) -> None:
        """Write D times `image` into `out`. Both are [N, WIDTH]."""
        if self.power == 2:
            multiply_sparse(self.rows, self.diagonal, image, image := new_images(len(image)))
        multiply_sparse(self.rows, self.diagonal, image, out)


class InverseRoot:
    """The preconditioner C = q(M) W^(-p/2) of one image, for which C C' is near inv(h + F^p).

    h is `data_precision`, [N], and q is a polynomial. W is diagonal, and holds the sum of the
    absolute values in each row of B, so the spectrum of M = 2 B / W - 1 is in [-1, 1].
    """

    def __init__(self, operator: BatchOperator, data_precision: Array) -> None:
        self._operator, power = operator, operator.power
        shift = data_precision ** np.float32(1 / power)
        self._inverse = 1 / (shift + operator.diagonal + operator.radii)
        self._root = np.sqrt(self._inverse)
        self._scale = 2 * self._inverse
        self._diagonal = (shift + operator.diagonal - operator.radii) / 2
        floors = (shift + operator.eigenvalue_floor) * self._inverse
        lowest = min(float(np.quantile(floors[:: 1 + len(floors) // 999], 0.25)), 0.9)
        covered = max(lowest, (_DEGREE_PER_ROOT[power] / _MAX_TERMS) ** 2)
        self._coefficients = _inverse_power(covered, power).astype(np.float32)
        self.reduction_factor = min(10 * lowest**0.5, 1) * (lowest / covered) ** (power / 2)
        """A solver tightens its goal by this, since a residual understates the smoothest errors."""

    def times(self, image: Array, out: Array) -> None:
        """Write C times `image` into `out`. Both are [N, WIDTH]."""
        weights = self._inverse if self._operator.power == 2 else self._root
        self._apply_series(self._coefficients, weights, image, out)

    def transposed_times(self, image: Array, out: Array) -> None:
        """Write C' times `image` into `out`. Both are [N, WIDTH]."""
        self._apply_series(self._coefficients, self._inverse, image, out)
        if self._operator.power == 1:
            scale_voxels(1 / self._root, out)

    def log_determinant(self, signs: Array) -> tuple[Array, Array]:
        """Estimate log|C| from each lane of the random `signs`, [N, WIDTH].

        It returns the estimates, [WIDTH], and two control variates for them, [2, WIDTH].
        """
        nodes = np.cos(np.pi * (np.arange(_LOG_NODES) + 0.5) / _LOG_NODES)
        logs = fft.dct(np.log(chebyshev.chebval(nodes, self._coefficients))) / _LOG_NODES
        logs[0] /= 2
        tails = np.cumsum(np.abs(logs[::-1]))[::-1]
        logs = logs[: max(np.count_nonzero(len(signs) * tails > _LOG_ERROR), 3)]

        # The traces of the first three Chebyshev polynomials of M are known.
        scale = self._scale.astype(float)
        diagonal = scale * self._diagonal
        squares = diagonal @ diagonal + scale @ (self._operator.off_diagonal.power(2) @ scale)
        traces = np.array([diagonal.sum(), 2 * squares - len(signs)])
        errors = (
            np.array([self._quadratic_forms(unit, signs) for unit in np.eye(3)[1:]])
            - traces[:, None]
        )
        of_scales = self._operator.power * np.log(self._root, dtype=float).sum()
        constant, logs[0] = len(signs) * logs[0] + of_scales, 0
        return constant + self._quadratic_forms(logs, signs), logs[1:3, None] * errors

    def _quadratic_forms(self, coefficients: Array, signs: Array) -> Array:
        """Return z' f(S) z, [WIDTH], for each lane z of `signs` and the symmetric S similar to M.

        f is the Chebyshev series that has these `coefficients`.
        """
        out = new_images(len(signs))
        self._apply_series(coefficients.astype(np.float32), self._root, signs, out)
        out *= signs
        return np.asarray(1 / self._root.astype(float) @ out)

    def _apply_series(self, coefficients: Array, weights: Array, image: Array, out: Array) -> None:
        """Write the Chebyshev series of M, times `image` scaled by `weights`, [N], into `out`."""
        matrix = (self._operator.rows, self._scale, self._diagonal)
        apply_chebyshev(*matrix, coefficients, weights, image, out, new_images(len(image)))


def _inverse_power(lowest: float, power: int) -> Array:
    """Return the Chebyshev coefficients, on [0, 1], of a polynomial close to x^(-power/2).

    It interpolates that function at the Chebyshev nodes of [lowest, 1]. It is positive all over
    [0, 1], so a poor guess of the `lowest` eigenvalue costs only time.
    """
    degree = ceil(_DEGREE_PER_ROOT[power] / lowest**0.5) - 1
    nodes = lowest + (1 - lowest) * (chebyshev.chebpts1(degree + 1) + 1) / 2
    return np.linalg.solve(chebyshev.chebvander(2 * nodes - 1, degree), nodes ** (-power / 2))
