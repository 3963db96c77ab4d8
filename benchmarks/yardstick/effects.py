"""True effects to plant, in a volume or on a mesh."""

import numpy as np

from nipype_spatialvb.geometry import Mesh, Volume
from nipype_spatialvb.records import Array

from .planted import STRENGTHS, plant
from .surfaces import plant_on

CASES = (
    "spots,strong",
    "sheets,mixed",
    "spheres,weak",
    "spheres,strong",
    "blobs,weak",
    "blobs,mixed",
    "dense,weak",
)
FAINTEST = 0.4
"""In standard errors. A blob is cut off there, so that it has an edge."""
_VOXELS_PER_OBJECT, _MOST_OBJECTS = 1200, 12
_DENSE_SHARE = 0.6


def true_effect(space: Mesh | Volume, case: str, rng: np.random.Generator) -> Array:
    """Draw an effect, [voxels], in standard errors. A case is ``shape,strength``."""
    shape, strength = case.split(",")
    count = np.clip(space.n_voxels // _VOXELS_PER_OBJECT, 2, _MOST_OBJECTS)
    peaks = np.linspace(*STRENGTHS[strength], count)
    if shape == "dense":
        return peaks.mean() * _most_of(space, rng)
    if shape == "spots":
        return _spots(space, np.linspace(*STRENGTHS[strength], 2 * count), rng)
    if isinstance(space, Mesh):
        image = plant_on(space, shape, peaks, rng)
    else:
        image = plant(shape, peaks, space.indices(), rng)
    return image * (image > FAINTEST)


def _spots(space: Mesh | Volume, peaks: Array, rng: np.random.Generator) -> Array:
    """Draw a spot for each of `peaks`, which is a voxel and its nearest neighbours."""
    image = np.zeros(space.n_voxels)
    image[rng.choice(space.n_voxels, len(peaks), replace=False)] = peaks
    return np.maximum(image, (space.graph().adjacency != 0).multiply(image).max(axis=1).toarray())


def _most_of(space: Mesh | Volume, rng: np.random.Generator) -> Array:
    """Mark most of the space: one side of a plane or, just as often, broad winding patches."""
    phases = space.positions() @ rng.normal(size=(3, 4)) / 25
    height = phases[:, 0] if rng.integers(2) else np.cos(phases + 7 * rng.random(4)).sum(axis=1)
    return height > np.quantile(height, 1 - _DENSE_SHARE)
