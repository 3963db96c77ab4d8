"""What the finder needs to know of one subject or of a group."""

from typing import NamedTuple, Protocol

import numpy as np

from ...records import Array
from ...spatial.adaptive import NoisyImage, Scales


class Hypothesis(NamedTuple):
    """That a row of a contrast, less `threshold`, is above zero or, if two-sided, is not zero."""

    row: Array
    threshold: float
    is_two_sided: bool

    def largest(self, extremes: Array) -> Array:
        """For each of the images, the most unusual of its `extremes`, [images, 2, scales].

        Wide scales have fewer degrees of freedom, and their long tails would hide all that the
        fine scales show. So each scale is standardised over the images, which treats them alike.
        """
        sizes = np.arcsinh(extremes[:, : 1 + self.is_two_sided].max(axis=1), dtype=float)
        return np.asarray(((sizes - sizes.mean(axis=0)) / (sizes.std(axis=0) + 1e-6)).max(axis=1))


class Source(Protocol):
    """Unsmoothed estimates of any contrast, and a way to resample their errors."""

    scales: Scales

    def decorrelated(self, weights: Array) -> Array:
        """Rows that test the same as `weights`, and have uncorrelated errors."""

    def image(self, row: Array, rng: np.random.Generator) -> NoisyImage: ...

    def mask_maxima(
        self, hypotheses: list[Hypothesis], is_omnibus: bool, count: int, seed: int
    ) -> Array:
        """The most unusual local average in the mask, for the data and for resamples.

        It is [tests, count], with the data first. A finding must pass each of the tests.
        """

    def n_patterns(self, rows: Array) -> float:
        """How many different resamples there are. It may be infinite."""

    def least_p_value(self, rows: Array) -> float:
        """The lowest p-value that any data could give to a one-sided hypothesis."""
