"""Samples of subjects: real maps with random signs, and simulated ones, with or without signal."""

from dataclasses import replace
from functools import cache

import nibabel as nb
import numpy as np

from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import Array, GroupMaps
from nipype_spatialvb.simulation._images import ellipsoid_space, gaussian_blob
from nipype_spatialvb.simulation._noise import smooth_field

from ..yardstick.data import real_data
from ..yardstick.planted import STRENGTHS, plant

FAINTEST = 0.4
"""In standard errors of the group's mean. A fainter effect does not count as one."""
_OBJECTS = 8
_SHIFT, _AMPLITUDE_SD, _WIDTH_SD = 1.0, 0.4, 0.2
"""How a simulated subject's activation varies: in voxels along each axis, and as shares."""
_POPULATION = 200


def _maps(space: Volume, effects: Array, variances: Array | None = None) -> GroupMaps:
    labels = tuple(f"sub-{number}" for number in range(len(effects)))
    return GroupMaps(space, effects.astype(np.float32), variances, labels)


def wager_covariates() -> Array:
    return np.loadtxt(real_data() / "wager2008/X_Y_data.txt", skiprows=1)


@cache
def wager() -> GroupMaps:
    folder = real_data() / "wager2008"
    mask = nb.load(folder / "mask.nii.gz")
    space = Volume(mask.get_fdata().squeeze() > 0, mask.affine)
    images = (nb.load(path).get_fdata().squeeze() for path in sorted(folder.glob("con_*.img")))
    return _maps(space, np.array([space.to_values(image) for image in images]))


def some_of(maps: GroupMaps, chosen: Array) -> GroupMaps:
    return _maps(maps.space, maps.effects[chosen])


def flipped_wager(n: int, rng: np.random.Generator) -> GroupMaps:
    effects = wager().effects[rng.permutation(30)[:n]]
    return _maps(wager().space, effects * rng.choice([-1, 1], (n, 1)))


def simulated(n: int, rng: np.random.Generator, shape=(40, 48, 40)) -> GroupMaps:
    """Unsmoothed: nearly white noise of known size, and a smooth field of each subject's own."""
    space, sds = ellipsoid_space(shape), np.exp(rng.normal(0, 0.2, (n, 1)))
    within = sds * [smooth_field(space, 1.2, rng) for _ in range(n)]
    between = 0.3 * np.array([smooth_field(space, 4, rng) for _ in range(n)])
    variances = sds**2 * rng.chisquare(150, within.shape) / 150
    return _maps(space, within + between, variances.astype(np.float32))


SOURCES = {"wager": flipped_wager, "simulated": simulated}


def planted(source: str, n: int, case: str, seed: int) -> tuple[GroupMaps, Array, float]:
    """The maps, the population's mean effect, and the median standard error of their mean."""
    rng, (shape, strength) = np.random.default_rng([seed, n]), case.split(",")
    maps = SOURCES[source](n, rng)
    unit = float(np.median(maps.effects.std(axis=0, ddof=1))) / n**0.5
    peaks, indices = unit * np.linspace(*STRENGTHS[strength], _OBJECTS), maps.space.indices()
    if shape == "varying":
        signal, truth = _varying(peaks, indices, n, rng)
    else:
        truth = _wide(peaks, indices, rng) if shape == "wide" else plant(shape, peaks, indices, rng)
        signal = truth = truth * (truth > FAINTEST * unit)
    return replace(maps, effects=(maps.effects + signal).astype(np.float32)), truth, unit


def _centre(indices: Array, rng: np.random.Generator) -> Array:
    return 0.2 * indices.mean(axis=0) + 0.8 * rng.choice(indices)


def _wide(peaks: Array, indices: Array, rng: np.random.Generator) -> Array:
    """As smooth as the noise of smoothed maps, or more."""
    blobs = [gaussian_blob(indices, _centre(indices, rng), rng.uniform(5, 8)) for _ in peaks]
    return np.max(peaks[:, None] * blobs, axis=0)


def _varying(peaks: Array, indices: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    signal, truth = np.zeros((n, len(indices))), np.zeros(len(indices))
    for peak in peaks:
        centre, width = _centre(indices, rng), rng.uniform(3, 5)
        near = np.flatnonzero(np.linalg.norm(indices - centre, axis=1) < 12)
        blobs = np.array(
            [
                rng.normal(1, _AMPLITUDE_SD)
                * gaussian_blob(
                    indices[near], rng.normal(centre, _SHIFT), width * rng.lognormal(0, _WIDTH_SD)
                )
                for _ in range(n + _POPULATION)
            ]
        )
        blobs *= peak / blobs[n:].mean(axis=0).max()
        signal[:, near] += blobs[:n]
        truth[near] += blobs[n:].mean(axis=0)
    return signal, truth
