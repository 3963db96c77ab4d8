"""Evaluate functions of a graph Laplacian L, from its eigenmodes or from Chebyshev polynomials.

A function g is given by its values at the `nodes`. Either way tr g(L) is `counts` . g, and for
images B, B g(L) B' is the sum of `powers` times g.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy import fft, linalg, sparse

from ...geometry import Space
from ...machine import BLOCK, over_voxels
from ...records import Array
from ...simd import LANES
from ...spatial import ChebyshevSeries, SpatialOperator

EXACT_LIMIT = 1024
"""Up to this many voxels, each has a probe of its own."""
_FEWEST_PROBES, _FINAL_PROBES = 64, 512
_SEARCH_BUDGET = 2**21
"""Voxels times probes in the search for the hyperparameters: a small graph can afford more."""
_ROUGH_LIMIT, _ROUGH_BUDGET = 128, 2**16
"""The exact limit and the search's budget where only a mean or a picture is wanted."""
_FIRST_ORDER, _MAX_ORDER = 256, 1024
_TERMS_AT_ONCE = 16


class Spectrum(Protocol):
    """A graph Laplacian L, reduced to what is needed to evaluate functions g(L) and traces."""

    nodes: Array
    """The eigenvalues, or points in their range, at which a function is given."""
    counts: Array
    """The number of modes that each node stands for, so that tr g(L) is `counts` . g."""
    powers: Array
    """Each node's share of B B', [nodes, images, images], for the images B that were given.
    """
    max_dispersion: float
    """The largest tau for which the nodes resolve functions of exp(-tau L)."""

    def refine(self) -> bool:
        """Raise `max_dispersion` by adding nodes, and return whether that was possible."""

    def apply(self, functions: Array, images: Array) -> Array:
        """Return g(L) b, for each row g of `functions` and its row b of `images`."""

    def diagonals(self, functions: Array) -> tuple[Array, float]:
        """Return the diagonal of g(L), [functions, voxels], for each row g of `functions`.

        `functions` is [functions, nodes], and must not be negative. The second result is the
        standard error of the sum of the first function's diagonal.
        """


class UnconnectedSpectrum:
    """The `Spectrum` of a graph without edges, where L = 0 and the prior only shrinks."""

    max_dispersion = 0.0

    def __init__(self, images: Array) -> None:
        self._n_voxels = images.shape[1]
        self.nodes, self.counts = np.zeros(1), np.full(1, float(self._n_voxels))
        self.powers = (images @ images.T)[None]

    def refine(self) -> bool:
        return False

    def apply(self, functions: Array, images: Array) -> Array:
        return np.asarray(functions * images)

    def diagonals(self, functions: Array) -> tuple[Array, float]:
        return np.repeat(functions, self._n_voxels, axis=1), 0.0


class EigenmodeSpectrum:
    """A `Spectrum` of only the `n_modes` smoothest eigenmodes, which is the paper's form.

    Every function is zero on the other modes.
    """

    def __init__(self, laplacian: sparse.csr_array, images: Array, n_modes: int) -> None:
        values, self._modes = linalg.eigh(laplacian.toarray(), subset_by_index=(0, n_modes - 1))
        self.nodes, self.counts = np.maximum(values, 0), np.ones(n_modes)
        projections = self._modes.T @ images.T
        self.powers = projections[:, :, None] * projections[:, None]
        self.max_dispersion = _max_dispersion(_MAX_ORDER, laplacian)

    def refine(self) -> bool:
        return False

    def apply(self, functions: Array, images: Array) -> Array:
        return np.asarray(functions * (images @ self._modes) @ self._modes.T)

    def diagonals(self, functions: Array) -> tuple[Array, float]:
        return functions @ self._modes.T**2, 0.0


class ChebyshevSpectrum:
    """A `Spectrum` that interpolates at Chebyshev nodes, with traces and diagonals from probes.

    A probe has random signs on a coarse lattice of voxels, and zeros elsewhere. The probes together
    cover the mask, so they are exact for a function that is narrower than the lattice. `rough` uses
    fewer probes.
    """

    def __init__(
        self,
        laplacian: sparse.csr_array,
        images: Array,
        space: Space,
        seed: int,
        rough: bool = False,
    ):
        self._laplacian, self._space = laplacian, space
        self._eigenvalue_bound = 2 * float(laplacian.diagonal().max())
        identity = sparse.eye_array(space.n_voxels, format="csr")
        self._matrix = sparse.csr_array(identity - 2 / self._eigenvalue_bound * laplacian)
        self._operator = SpatialOperator(self._matrix)
        self._rng = np.random.default_rng(seed)
        self._is_exact = space.n_voxels <= (_ROUGH_LIMIT if rough else EXACT_LIMIT)
        count = min(max(_SEARCH_BUDGET // space.n_voxels, _FEWEST_PROBES), _FINAL_PROBES)
        if rough:
            count = min(max(_ROUGH_BUDGET // space.n_voxels, LANES), _ROUGH_LIMIT)
        self._probe_series = [ChebyshevSeries(self._matrix, z) for z in self._probes(count)]
        self._image_moments = self._moments_of(images)
        self._moments: list[Array] = []
        self._set_order(_FIRST_ORDER)

    def refine(self) -> bool:
        if len(self.nodes) >= _MAX_ORDER:
            return False
        self._set_order(2 * len(self.nodes))
        return True

    def apply(self, functions: Array, images: Array) -> Array:
        coefficients, total = _chebyshev_coefficients(functions, 1e-12), np.zeros(images.shape)
        for weights, term in zip(coefficients.T, self._chebyshev_terms(images), strict=False):
            total += weights[:, None] * term
        return total

    def diagonals(self, functions: Array) -> tuple[Array, float]:
        """Estimate the diagonals as squares of the functions' roots, so that none is negative."""
        coefficients = _chebyshev_coefficients(
            np.sqrt(functions), 1e-12 if self._is_exact else 1e-5
        )
        total, traces = np.zeros((len(functions), self._space.n_voxels)), []
        for probes in self._probes(_FINAL_PROBES):
            squares = self._squared_responses(coefficients, probes)
            total += squares.sum(axis=2)
            traces.append(squares[0].sum(axis=0, dtype=float))
        if self._is_exact:
            return total, 0.0
        # The probes' errors are independent, so fresh signs for a few of them measure the rest.
        again = self._squared_responses(coefficients[:1], next(self._probes(_FINAL_PROBES)))
        differences = again[0].sum(axis=0, dtype=float) - traces[0]
        return total, float(np.sqrt(len(traces) * differences @ differences / 2))

    def _set_order(self, order: int) -> None:
        """Extend the moments to `order` terms, and derive as many nodes, counts and powers."""
        while len(self._moments) < order:
            self._moments.append(next(self._image_moments))
        traces = sum(
            series.moments_up_to(order // 2)[:order].sum(axis=1) for series in self._probe_series
        )
        self.nodes = (
            self._eigenvalue_bound * np.sin(np.pi * (np.arange(order) + 0.5) / (2 * order)) ** 2
        )
        self.counts = fft.dct(traces, 3) / order
        self.powers = fft.dct(np.array(self._moments), 3, axis=0) / order
        self.max_dispersion = _max_dispersion(order, self._laplacian)

    def _chebyshev_terms(self, images: Array) -> Iterator[Array]:
        """Yield T_k(M) applied to `images` for k = 0, 1, ..., where M is L mapped into [-1, 1]."""
        previous, current = images, self._operator.apply(images)
        while True:
            yield previous
            previous, current = current, 2 * self._operator.apply(current) - previous

    def _moments_of(self, images: Array) -> Iterator[Array]:
        """Yield the Chebyshev moments B T_k(M) B' of the `images` B, for k = 0, 1, ..."""
        terms = self._chebyshev_terms(images)
        previous, current = next(terms), next(terms)
        even, odd = previous @ previous.T, previous @ current.T
        while True:
            yield 2 * previous @ previous.T - even
            yield 2 * previous @ current.T - odd
            previous, current = current, next(terms)

    def _probes(self, count: int) -> Iterator[Array]:
        """Yield probes that cover the mask, in batches of [voxels, LANES].

        There are at most `count`, except that a small graph has one for each voxel.
        """
        size = self._space.n_voxels
        colours = np.arange(size) if self._is_exact else self._space.scattered_groups(count)
        batch, lane = np.divmod(colours, LANES)
        for number in range(batch.max() + 1):
            probes = np.zeros((size, LANES), np.float64 if self._is_exact else np.float32)
            voxels = np.flatnonzero(batch == number)
            probes[voxels, lane[voxels]] = self._rng.choice([-1, 1], len(voxels))
            yield probes

    def _squared_responses(self, coefficients: Array, probes: Array) -> Array:
        """Apply each row of Chebyshev `coefficients` to the `probes`, and square the results.

        They are [functions, voxels, LANES].
        """
        series, size = ChebyshevSeries(self._matrix, probes), len(probes)
        terms = np.empty((_TERMS_AT_ONCE, size * LANES), probes.dtype)
        responses = np.zeros((len(coefficients), size * LANES), probes.dtype)

        def accumulate(start: int, stop: int, weights: Array) -> None:
            for first in range(start * LANES, stop * LANES, BLOCK * LANES // 4):
                span = slice(first, first + BLOCK * LANES // 4)
                responses[:, span] += weights @ terms[: weights.shape[1], span]

        for first in range(0, coefficients.shape[1], _TERMS_AT_ONCE):
            weights = coefficients[:, first : first + _TERMS_AT_ONCE].astype(probes.dtype)
            for term in terms[: weights.shape[1]]:
                term[:] = series.current.reshape(-1)
                series.advance()
            over_voxels(accumulate, size, weights)
        return np.square(responses, out=responses).reshape(-1, size, LANES)


def _max_dispersion(order: int, laplacian: sparse.csr_array) -> float:
    """Return the largest tau at which polynomials of this `order` resolve functions of exp(-tau L).

    Such functions need an order of about 16 sqrt(tau times the largest eigenvalue).
    """
    return (order / 16) ** 2 / (2 * float(laplacian.diagonal().max()))


def _chebyshev_coefficients(functions: Array, tolerance: float) -> Array:
    """Turn `functions`, [functions, nodes], into the coefficients of Chebyshev series.

    The series end where every later coefficient is below `tolerance` times its function's largest.
    """
    coefficients = fft.dct(functions, 2) / functions.shape[1]
    coefficients[:, 0] /= 2
    sizes = np.abs(coefficients)
    needed = (sizes >= tolerance * sizes.max(axis=1, keepdims=True)).any(axis=0)
    return np.asarray(coefficients[:, : np.flatnonzero(needed)[-1] + 1])
