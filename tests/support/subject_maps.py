"""Small maps of a group's subjects, with a known truth."""

from pathlib import Path

import numpy as np

from tests.support.files import save_image, save_text

SHAPE, PEAK = (8, 9, 7), (3, 4, 3)
BLOB = np.exp(-np.square(np.moveaxis(np.indices(SHAPE), 0, -1) - PEAK).sum(axis=-1) / 6)


def subject_maps(sizes, seed=0, noise=0.3):
    """Make a volume for each of `sizes`, with a blob of that height in white noise."""
    values = np.multiply.outer(sizes, BLOB)
    return np.float32(values + np.random.default_rng(seed).normal(0, noise, values.shape))


def save_maps(names, values=None):
    """Write a map under each name, by default a blob of height 1, and return the paths."""
    values = subject_maps(np.ones(len(names))) if values is None else values
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
    return [str(save_image(name, volume)) for name, volume in zip(names, values, strict=True)]


def numbered(pattern, count):
    """Fill `pattern` with each number from 1 to `count`."""
    return [pattern.format(number) for number in range(1, count + 1)]


def save_cohort():
    """Write the maps and table of seven controls with a blob of 1, and seven patients with 3."""
    save_maps(numbered("sub-{:02d}/con_0001.nii", 14), subject_maps(np.repeat([1, 3], 7)))
    rows = (f"sub-{n:02d}\t{'patient' if n > 7 else 'control'}\t{n * 5 % 7}" for n in range(1, 15))
    save_text("participants.tsv", "\n".join(["participant_id\tdiagnosis\tage", *rows]))
