"""The noise to test on: real runs, and a simulation."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn.image import smooth_img

from nipype_spatialvb import analysis
from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
from nipype_spatialvb.geometry import Volume
from nipype_spatialvb.io.images import open_runs
from nipype_spatialvb.io.timing._events import read_events
from nipype_spatialvb.records import Array, Columns, DataOptions, Events
from nipype_spatialvb.simulation._images import ellipsoid_space
from nipype_spatialvb.simulation._noise import ar_noise, smooth_field

PART_SHAPE = (20, 20, 12)


@dataclass(frozen=True, eq=False)
class Run:
    """One run to test on, with the events of its real task if it has one."""

    space: Volume
    volumes: Array
    """[x, y, z, scans] in percent. Smoothing sees beyond the mask, as it does for users."""
    tr: float
    events: Events | None = None

    @property
    def timing(self) -> Timing:
        return Timing(self.volumes.shape[3], self.tr)

    @property
    def series(self) -> Array:
        """The voxels within the mask, [scans, voxels]."""
        return self.space.to_values(self.volumes)

    def smoothed(self, fwhm: float | None) -> Array:
        """Return `series` after Gaussian smoothing by `fwhm` mm, or unsmoothed for None."""
        image = smooth_img(nib.Nifti1Image(self.volumes, self.space.affine), fwhm)
        return self.space.to_values(image.get_fdata())

    def task(self) -> list[Columns]:
        """Return the regressors of the run's real task, as confounds."""
        if self.events is None:
            return []
        design = design_from_events(Experiment([self.events], [self.timing], Basis()))
        return [Columns("task", dict(zip(design.regressors, design.runs[0].task.T, strict=True)))]

    def plus(self, signal: Array) -> "Run":
        """Return the run with `signal`, [scans, voxels], added."""
        return replace(self, volumes=self.volumes + self.space.to_volume(signal.astype(np.float32)))

    def holding(self, series: Array) -> "Run":
        """Return the run with `series`, [scans, voxels], in place of its data."""
        return replace(self, volumes=self.space.to_volume(series.astype(np.float32)))


@lru_cache(1)
def simulated(seed: int) -> Run:
    """Simulate AR noise with white, 7 mm and 25 mm parts, whose level varies between voxels."""
    rng, space, n_scans = np.random.default_rng(seed), ellipsoid_space((40, 48, 36)), 160
    grid = space.whole()
    parts = ((0.7, 0.15, 0.0), (0.65, 0.35, 2.3), (0.2, 0.6, 8.0))
    noise = sum(sd * ar_noise(grid, n_scans, np.array([a]), rng, fwhm) for sd, a, fwhm in parts)
    noise *= np.exp(0.2 * smooth_field(grid, 6, rng) + 0.15 * smooth_field(grid, 1.5, rng))
    return Run(space, grid.to_volume(100 + noise), 2.0)


def auditory(seed: int) -> Run:
    folder = real_data() / "auditory"
    return _load(folder / "w_bold.nii.gz", folder / "events.tsv", None, 7.0)


def haxby(seed: int, shift: float = -5.0) -> Run:
    """Load one of the twelve runs, with its onsets moved by `shift` seconds.

    The default fits the canonical response best.
    """
    folder = real_data() / f"haxby/sub001/BOLD/task001_run{seed % 12 + 1:03d}"
    mask = real_data() / "haxby/mask.nii.gz"
    run = _load(folder / "bold_1slice.nii.gz", folder / "bold_events.tsv", mask, 2.5)
    moved = tuple(replace(item, onsets=item.onsets + shift) for item in run.events.conditions)
    return replace(run, events=replace(run.events, conditions=moved))


def localizer(seed: int) -> Run:
    folder = real_data() / "localizer"
    return _load(folder / "bold.nii.gz", folder / "events.tsv", folder / "regions.nii.gz", 2.4)


def forrest(seed: int) -> Run:
    folder = real_data() / "forrest"
    return _load(folder / "bold.nii.gz", folder / "events.tsv", None, 2.0)


def random_box(mask: Array, rng: np.random.Generator) -> tuple[slice, ...]:
    """Draw a box of `PART_SHAPE` that is at least three quarters within the mask."""
    while True:
        corner = rng.integers(np.subtract(mask.shape, PART_SHAPE) + 1)
        box = tuple(map(slice, corner, corner + PART_SHAPE))
        if mask[box].mean() > 0.75:
            return box


def part_of(source: Callable[[int], Run], seed: int) -> Run:
    """Crop a run to about 4,500 voxels. Boxes are quick, and their noise differs by seed."""
    run = source(seed)
    box = random_box(run.space.mask, np.random.default_rng([seed, 3]))
    space = Volume(run.space.mask[box], run.space.affine)
    return replace(run, space=space, volumes=run.volumes[box])


VOLUMES = {run.__name__: run for run in (simulated, haxby, auditory, localizer, forrest)}
VOLUMES |= {f"{run.__name__}-part": partial(part_of, run) for run in (simulated, auditory, forrest)}


def real_data() -> Path:
    """Return the folder of the real data, or exit if none is set."""
    if "SPATIALVB_TEST_DATA" not in os.environ:
        raise SystemExit("Real runs need SPATIALVB_TEST_DATA; see docs/development.md.")
    return Path(os.environ["SPATIALVB_TEST_DATA"])


@cache
def _load(bold: Path, events: Path, mask: Path | None, tr: float) -> Run:
    """Read a real run, in percent of its global mean."""
    options = DataOptions(in_files=[bold], mask_image=mask, interscan_interval=[tr])
    info = analysis.prepare(open_runs(options), options.scaling).bold
    volumes = nib.load(bold).get_fdata(dtype=np.float32) * (100 / info.runs[0].global_mean)
    return Run(info.space, volumes, tr, read_events(events))
