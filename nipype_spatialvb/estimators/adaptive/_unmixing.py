"""Choose the channels: the combinations of the effects that are smoothed one at a time.

Each is a condition's own unbiased estimate where possible, for then nothing leaks between
conditions. What is left is whitened, and rotated so that its effects overlap least.
"""

import numpy as np
from scipy import linalg

from ...packed import diagonal_entries, unpack
from ...records import Array, Design, Fit
from ...spatial.adaptive import AdaptiveEngine

_LEAST_INDEPENDENCE = 0.2
"""The smallest eigenvalue that the named effects' noise correlation may have. Below it, some
contrast is too much more precise than its terms to be estimated through them."""
_MAX_ROTATIONS = 200
_MAX_VOXELS = 10_000


def named_effects(design: Design, basis: Array, null: Array) -> Array:
    """Express the effects that users name as rows over the columns of `basis`, [effects, rank].

    They are the design's aliases or, if it has none, its regressors. The result is empty unless the
    data can estimate them all. `basis` is `Unsmoothed.basis`, [K, rank], and the rows of `null`
    span the combinations of the regressors that the data cannot estimate.
    """
    rows = np.array(list(design.aliases.values())) if design.aliases else np.eye(len(basis))
    estimable = np.abs(rows @ null.T).max(initial=0) <= 1e-6 * np.abs(rows).max()
    return np.asarray(rows @ basis if estimable and rows.any(axis=1).all() else basis[:0])


def find_channels(fit: Fit, named: Array, engine: AdaptiveEngine) -> tuple[Array, int]:
    """Return the channels as rows over the effects of `fit`, and how many of them are `named`.

    `fit` has a flat prior, and the rows make a square matrix. The `named` rows come first, scaled
    to equal noise, unless their estimates are nearly collinear. The rest are whitened and rotated.
    """
    level = fit.covariance[diagonal_entries(len(fit.mean))].mean(axis=0)
    noise = unpack(fit.covariance @ (1 / level)) / len(level)
    named = named / np.sqrt(np.diag(named @ noise @ named.T))[:, None]
    if np.linalg.eigvalsh(named @ noise @ named.T).min(initial=1) < _LEAST_INDEPENDENCE:
        named = named[:0]

    values, vectors = np.linalg.eigh(noise)
    rest = vectors / np.sqrt(values) @ vectors.T
    if len(named):
        rest = linalg.null_space(named @ noise @ rest).T @ rest
    if len(rest) > 1:
        smoothed = engine.lightly_smoothed(rest @ fit.mean / np.sqrt(level))
        # Fourth powers are ruled by the strongest voxels.
        strongest = np.argsort(-np.square(smoothed).sum(axis=0), kind="stable")[:_MAX_VOXELS]
        rest = _quartimax(smoothed[:, strongest]) @ rest
    return np.vstack([named, rest]), len(named)


def _quartimax(points: Array) -> Array:
    """Find the rotation that puts `points`, [dimensions, points], nearest to the axes.

    It climbs from the identity to a maximum of the sum of the coordinates' fourth powers.
    """
    rotation = np.eye(len(points))
    for _ in range(_MAX_ROTATIONS):
        rotated = rotation @ points
        gradient = (rotated * rotated * rotated) @ points.T
        # The small pull leaves alone the directions that no point takes.
        left, _, right = np.linalg.svd(gradient + 1e-4 * np.linalg.norm(gradient) * rotation)
        rotation, before = left @ right, rotation
        if np.abs(rotation - before).max() < 1e-4:
            break
    return rotation
