"""Samples of subjects with no effect: real maps with random signs, and simulated ones."""

from functools import cache, partial

import nibabel as nb
import numpy as np

from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.records import Array, GroupMaps
from nipype_spatialvb.simulation._images import ellipsoid_space
from nipype_spatialvb.simulation._noise import smooth_field

from ..yardstick.data import PART_SHAPE, random_box, real_data

_LOG_SD = 0.4
"""It gives a log-normal variable a skewness of 1.3."""


def _maps(space: Volume, effects: Array, variances: Array | None = None) -> GroupMaps:
    labels = tuple(f"sub-{number}" for number in range(len(effects)))
    return GroupMaps(space, effects.astype(np.float32), variances, labels)


def wager_covariates() -> Array:
    """Read the two covariates of Wager's subjects, [subjects, 2]."""
    return np.loadtxt(real_data() / "wager2008/X_Y_data.txt", skiprows=1)


@cache
def wager() -> GroupMaps:
    """Read Wager's maps of reappraise - look, in 30 subjects."""
    folder = real_data() / "wager2008"
    mask = nb.load(folder / "mask.nii.gz")
    space = Volume(mask.get_fdata().squeeze() > 0, mask.affine)
    images = (nb.load(path).get_fdata().squeeze() for path in sorted(folder.glob("con_*.img")))
    return _maps(space, np.array([space.to_values(image) for image in images]))


@cache
def woo(first: str = "heat", second: str = "warmth") -> GroupMaps:
    """Read Woo's maps of 59 subjects, and take the difference between two conditions."""
    folder = real_data() / "woo2014"
    paths = [sorted(folder.glob(f"{name}_sub_*.nii.gz")) for name in (first, second)]
    volumes = np.array([[nb.load(path).get_fdata() for path in some] for some in paths])
    space = Volume((volumes != 0).all(axis=(0, 1)), nb.load(paths[0][0]).affine)
    return _maps(space, np.array([space.to_values(image) for image in volumes[0] - volumes[1]]))


def some_of(maps: GroupMaps, chosen: Array) -> GroupMaps:
    """Keep the effects of the `chosen` subjects."""
    return _maps(maps.space, maps.effects[chosen])


def part_of(maps: GroupMaps, rng: np.random.Generator) -> GroupMaps:
    """Crop the effects to a random box."""
    box = random_box(maps.space.mask, rng)
    space = Volume(maps.space.mask[box], maps.space.affine)
    return _maps(space, space.to_values(maps.space.to_volume(maps.effects)[box]))


def flipped(sample, n: int, rng: np.random.Generator, whole: bool = False) -> GroupMaps:
    """Draw `n` maps from ``sample()`` and give each a random sign. Unless `whole`, crop them."""
    maps = sample() if whole else part_of(sample(), rng)
    effects = maps.effects[rng.permutation(len(maps.effects))[:n]]
    return _maps(maps.space, effects * rng.choice([-1, 1], (n, 1)))


def simulated(n: int, rng: np.random.Generator, shape=PART_SHAPE) -> GroupMaps:
    """Simulate unsmoothed maps: nearly white noise of known size, plus each subject's field."""
    space, sds = ellipsoid_space(shape), np.exp(rng.normal(0, 0.2, (n, 1)))
    within = sds * [smooth_field(space, 1.2, rng) for _ in range(n)]
    between = 0.3 * np.array([smooth_field(space, 4, rng) for _ in range(n)])
    variances = sds**2 * rng.chisquare(150, within.shape) / 150
    return _maps(space, within + between, variances.astype(np.float32))


def _fields(n: int, fwhm: float, rng: np.random.Generator) -> tuple[Volume, Array]:
    """Make a small brain, and `n` random fields on it with an FWHM of `fwhm` voxels."""
    space = ellipsoid_space((24, 26, 18))
    return space, np.array([smooth_field(space, fwhm, rng) for _ in range(n)])


def offsets(n: int, rng: np.random.Generator) -> GroupMaps:
    """Simulate maps that each have an offset, with half the SD of their nearly white noise."""
    space, noise = _fields(n, 1, rng)
    return _maps(space, noise + rng.normal(0, 0.5, (n, 1)))


def skewed(fwhm: float, n: int, rng: np.random.Generator) -> GroupMaps:
    """Simulate maps in which each voxel is a log-normal variable less its mean."""
    space, noise = _fields(n, fwhm, rng)
    return _maps(space, np.exp(_LOG_SD * noise) - np.exp(_LOG_SD**2 / 2))


SOURCES = {
    "wager": partial(flipped, wager, whole=True),
    "woo": partial(flipped, woo, whole=True),
    "wager-part": partial(flipped, wager),
    "woo-part": partial(flipped, woo),
    "simulated": simulated,
    "offsets": offsets,
    "skewed": partial(skewed, 0.1),
    "skewed-smooth": partial(skewed, 3),
}
