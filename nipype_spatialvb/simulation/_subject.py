"""Simulate one run of a subject with known effects, and write it to files."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..design import Basis, Experiment, Timing, design_from_events
from ..geometry import Volume
from ..io.files import safe_label, write_json
from ..io.images import write_map
from ..io.tables import write_table
from ..records import Array, Condition, Events
from ._images import ellipsoid_space, gaussian_blob
from ._noise import ar_noise, smooth_field

BASELINE = 1000.0
_BLOBS_PER_CONDITION = 3


@dataclass(frozen=True, eq=False)
class SimulatedSubject:
    """One simulated run, with the events and the true effects that made it."""

    space: Volume
    tr: float
    """The repetition time, in seconds."""
    events: Events
    effects: Array
    """The true effects, [conditions, voxels], in percent of the global mean."""
    series: Array
    """The BOLD data, [scans, voxels], whose global mean is about `BASELINE`."""


class SubjectFiles(NamedTuple):
    """The paths of a simulated subject's BOLD image, events table and brain mask."""

    bold: Path
    events: Path
    mask: Path


def random_events(
    names: tuple[str, ...], timing: Timing, rng: np.random.Generator, duration: float = 1.0
) -> Events:
    """Draw the events of one run that has this `timing`, with a condition for each of `names`.

    From 4 s on there is an event every 1.5 `duration` + 5 seconds, each delayed by 0 to 4 s at
    random, and the last ends at least 4 s before the run does. Each has a height of 1 and lasts
    `duration` seconds. The conditions get about equally many, in random order.
    """
    length = timing.n_scans * timing.tr
    slots = np.arange(4.0, length - duration - 8, 1.5 * duration + 5)
    onsets = np.round(slots + rng.uniform(0, 4, len(slots)), 2)
    labels = rng.permutation(len(onsets)) % len(names)
    groups = [onsets[labels == index] for index in range(len(names))]
    conditions = [
        Condition(name, times, np.full(len(times), duration), np.ones(len(times)))
        for name, times in zip(names, groups, strict=True)
    ]
    return Events("simulated events", tuple(conditions))


def simulate_subject(
    *,
    shape: tuple[int, int, int] = (40, 48, 36),
    n_scans: int = 200,
    tr: float = 2.0,
    conditions: tuple[str, ...] = ("faces", "houses"),
    peak: float = 2.0,
    effects: Array | None = None,
    noise_fwhm: float = 0.0,
    seed: int = 0,
) -> SimulatedSubject:
    """Simulate one event-related run in an ellipsoidal brain of 3 mm voxels.

    The data have drift, and AR(2) noise of about 1 % whose level and correlation vary over the
    brain.

    Parameters
    ----------
    shape
        The size of the grid, in voxels.
    tr
        The repetition time, in seconds.
    effects
        The true effects, [conditions, voxels], in percent of the global mean. By default each
        condition has three random blobs.
    peak
        The height of those random blobs, in percent.
    noise_fwhm
        The noise's smoothness in space, in voxels.
    """
    rng = np.random.default_rng(seed)
    space, timing = ellipsoid_space(shape), Timing(n_scans, tr)
    events = random_events(conditions, timing, rng)
    regressors = design_from_events(Experiment([events], [timing], Basis())).runs[0].task
    if effects is None:
        effects = peak * np.array([_random_blobs(space, rng) for _ in conditions])
    first_lag = 0.3 + 0.1 * np.tanh(smooth_field(space, 8, rng))
    coefficients = np.array([first_lag, np.full(space.n_voxels, 0.1)])
    noise = ar_noise(space, n_scans, coefficients, rng, noise_fwhm)
    noise *= np.exp(0.15 * smooth_field(space, 6, rng))
    anatomy = np.tanh(smooth_field(space, 3, rng))
    drift = np.outer(np.cos(np.linspace(0, np.pi, n_scans)), 0.5 * smooth_field(space, 10, rng))
    percent = 100 + 12 * (anatomy - anatomy.mean()) + drift + regressors @ effects + noise
    return SimulatedSubject(
        space, tr, events, effects, (BASELINE / 100 * percent).astype(np.float32)
    )


def _random_blobs(space: Volume, rng: np.random.Generator) -> Array:
    """Draw an image, [voxels], of three Gaussian blobs that peak at 1.

    Each has an FWHM of 3 to 6 voxels. Its centre is a random voxel, moved a quarter of the way to
    the middle of the brain. Where blobs overlap, the highest counts.
    """
    positions, voxel_mm = space.positions(), space.voxel_size[0]
    middle = positions.mean(axis=0)
    blobs = [
        gaussian_blob(
            positions, space.nearest_centre((3 * centre + middle) / 4), voxel_mm * rng.uniform(3, 6)
        )
        for centre in rng.choice(positions, _BLOBS_PER_CONDITION)
    ]
    return np.asarray(np.max(blobs, axis=0))


def write_subject(subject: SimulatedSubject, folder: Path) -> SubjectFiles:
    """Write a subject's BOLD image, sidecar, events and mask in `folder`, and return their paths.

    Each condition's true effect is written too, as ``truth-<condition>.nii.gz``.
    """
    folder.mkdir(parents=True, exist_ok=True)
    files = SubjectFiles(folder / "bold.nii.gz", folder / "events.tsv", folder / "mask.nii.gz")
    space = subject.space
    write_map(files.bold, space, subject.series, tr=subject.tr)
    write_json(folder / "bold.json", {"RepetitionTime": subject.tr})
    write_map(files.mask, space, np.ones(space.n_voxels), np.uint8)
    rows = []
    for condition, effect in zip(subject.events.conditions, subject.effects, strict=True):
        write_map(folder / f"truth-{safe_label(condition.name)}.nii.gz", space, effect)
        times = np.column_stack([condition.onsets, condition.durations]).tolist()
        rows += [(*pair, condition.name) for pair in times]
    write_table(files.events, ("onset", "duration", "trial_type"), sorted(rows))
    return files
