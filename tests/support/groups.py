"""Small maps of a group's subjects, with a known truth."""

from pathlib import Path

import numpy as np

from tests.support.files import save_image

SHAPE, PEAK = (8, 9, 7), (3, 4, 3)
BLOB = np.exp(-np.square(np.moveaxis(np.indices(SHAPE), 0, -1) - PEAK).sum(axis=-1) / 6)


def subject_maps(sizes, seed=0, noise=0.3):
    """A blob of each size, in noise."""
    values = np.multiply.outer(sizes, BLOB)
    return np.float32(values + np.random.default_rng(seed).normal(0, noise, values.shape))


def save_maps(names, values=None):
    values = subject_maps(np.ones(len(names))) if values is None else values
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
    return [str(save_image(name, own)) for name, own in zip(names, values, strict=True)]


def numbered(pattern, count):
    return [pattern.format(number) for number in range(1, count + 1)]
