"""The responses that a BIDS Stats Model names, where no basis set of SPM12's is meant."""

from dataclasses import dataclass

import numpy as np

from ..records import Array
from ._basis import CANONICAL_LENGTH, Basis, gamma_density, times_until
from ._convolution import BINS_PER_SCAN
from ._rank import orthogonalize

# The peak's and the undershoot's gamma shapes, the undershoot's size, and the dispersion.
_SHAPES = {"spm": (6, 16, 1 / 6, 1.0), "glover": (6, 12 / 0.9, 0.35, 0.9)}
_SHIFT, _WIDENING = 0.1, 0.01
"""The steps of the finite differences in onset, in seconds, and in dispersion."""


@dataclass(frozen=True)
class DoubleGamma(Basis):
    """A response that is a difference of two Gamma densities, with derivatives as pybids has them.

    `shape` is "spm" or "glover", and `name` is the canonical set that says which derivatives there
    are. The dispersion alters a Gamma's shape, and leaves its scale at 1 s.
    """

    shape: str = "spm"

    def functions(self, step: float) -> Array:
        times = times_until(CANONICAL_LENGTH, step)
        peak, undershoot, ratio, dispersion = _SHAPES[self.shape]

        def response(delay: float = 0, wider: float = 0) -> Array:
            rise = gamma_density(times - delay, peak / (dispersion + wider))
            curve = rise - ratio * gamma_density(times - delay, undershoot)
            return np.asarray(curve / curve.sum())

        usual = response()
        changes = (usual - response(_SHIFT)) / _SHIFT, (usual - response(0, _WIDENING)) / _WIDENING
        return orthogonalize(np.column_stack([usual, *changes])[:, : len(self.suffixes)])


@dataclass(frozen=True)
class Delays(Basis):
    """A finite impulse response set, with a box of one scan at each of `delays`, given in scans."""

    delays: tuple[int, ...] = (0,)

    @property
    def suffixes(self) -> list[str]:
        return [f"_{delay}" for delay in self.delays]

    def functions(self, step: float) -> Array:
        """Return the boxes, [samples, delays], at 16 samples to a scan whatever `step` is."""
        boxes = np.eye(max(self.delays) + 1)[:, self.delays]
        return np.repeat(boxes, BINS_PER_SCAN, axis=0)
