"""The prepare stage: from the scans of the runs to masked, scaled time series."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import numpy as np

from .._errors import InputError, plural
from ..geometry import Space, Volume
from ..machine import check_memory
from ..records import Array, BoldInfo, OpenedRuns, Prepared, RunInfo, Size
from ._brain_mask import CANDIDATE_FRACTION, bright_voxels, without_specks
from ._scan_checks import (
    blank_scan_warnings,
    brightness,
    count_unsettled,
    dark_mask_warnings,
    repeat_warnings,
    saturation_warnings,
    smoothing_warnings,
)

_MAX_NEGATIVE_SHARE = 0.2
_MIN_USABLE_SHARE = 0.5
_EMPTY_SHARE = 1e-3
"""Of the brain's brightness. Resampling leaves such values beyond the field of view."""


@dataclass(frozen=True, eq=False)
class _Run:
    """`read` flags the voxels of the whole space that were kept. `mean_image` covers them all."""

    series: Array
    """[scans, voxels that were read]."""
    read: Array
    mean_image: Array


def prepare(opened: OpenedRuns, scaling: str) -> Prepared:
    """Read the scans, keep the voxels that all runs can use, and scale them, as float32."""
    paths, given, notes = [run.source for run in opened.runs], opened.mask, opened.notes
    runs = []
    for described, reader in zip(opened.runs, opened.readers, strict=True):
        runs.append(_read(described, reader(), given))
        if given is None or scaling != "none":
            _check_baseline(described.source, runs[-1], given is None, opened.whole)
    if given is None:
        bright = np.all([bright_voxels(run.mean_image) for run in runs], axis=0)
        given = without_specks(bright, opened.whole)
        runs = [
            _read(described, reader(), bright) if (bright & ~run.read).any() else run
            for described, reader, run in zip(opened.runs, opened.readers, runs, strict=True)
        ]

    mask, dropped = _usable(paths, runs, given, scaling)
    warnings, nouns = list(opened.warnings), plural(opened.whole.noun)
    if any(dropped.values()):
        causes = ", ".join(f"{count} {cause}" for cause, count in dropped.items() if count)
        notes += (f"{nouns.capitalize()} dropped from the mask: {causes.replace('_', ' ')}.",)
    if mask.sum() < _MIN_USABLE_SHARE * given.sum():
        warnings.append(f"Only {mask.sum():,} of the mask's {given.sum():,} {nouns} are usable.")

    mean_image = np.mean([run.mean_image for run in runs], axis=0)
    if scaling != "none":
        warnings += dark_mask_warnings(opened.mask_source, mean_image[mask], scaling)
    space = opened.whole.select(mask)
    lines, infos, series = space.straight_lines(), [], []
    for described in opened.runs:
        values, global_mean = _scale(runs.pop(0), mask, scaling)
        digest = sha256(values.data).hexdigest()
        unsettled = 0 if scaling == "none" else count_unsettled(values)
        infos.append(
            replace(described, global_mean=global_mean, digest=digest, unsettled_scans=unsettled)
        )
        warnings += smoothing_warnings(described.source, values, lines)
        if scaling != "none":
            warnings += blank_scan_warnings(described.source, values)
            warnings += saturation_warnings(described, values)
        series.append(values)
    info = BoldInfo(
        space=space,
        mean_image=np.nan_to_num(mean_image, posinf=0, neginf=0).astype(np.float32),
        runs=tuple(infos),
        scaling=scaling,
        mask_source=opened.mask_source,
        dropped_voxels=dropped,
        notes=notes,
        warnings=(*warnings, *repeat_warnings(infos)),
        surfaces=opened.surfaces,
    )
    return Prepared(info, series)


def expected_size(opened: OpenedRuns) -> Size:
    """Without reading the runs. If there is no mask, their first scans tell its size roughly."""
    size = Size.of(opened.outer_space, opened.runs)
    if opened.mask is not None:
        return size
    with closing(opened.readers[0]()) as blocks, np.errstate(all="ignore"):
        total = next(blocks).sum(axis=0, dtype=float)
    n_read = int(bright_voxels(total, CANDIDATE_FRACTION).sum())
    return replace(size, n_read=n_read, n_voxels=int(bright_voxels(total).sum()))


def _read(run: RunInfo, blocks: Iterable[Array], wanted: Array | None) -> _Run:
    """Without a mask, a generous one from the first scans nearly always saves a second pass."""
    n_scans, done = run.n_scans, 0
    total: Any = 0.0
    with np.errstate(invalid="ignore", over="ignore"):
        for block in blocks:
            sums = block.sum(axis=0, dtype=float)
            if not np.isfinite(sums).all():  # such voxels should be counted as dropped, not as dark
                sums = block.sum(axis=0, dtype=float, where=np.isfinite(block))
            total += sums
            if not done:
                read = bright_voxels(total, CANDIDATE_FRACTION) if wanted is None else wanted
                columns = np.flatnonzero(read)
                series = _allocate(run.source, n_scans, len(columns))
            _take(block, columns, series[done : done + len(block)])
            done += len(block)
    return _Run(series, read, total / n_scans)


def _take(block: Array, columns: Array, out: Array) -> None:
    if block.dtype == out.dtype:
        block.take(columns, axis=1, out=out, mode="clip")  # any other mode copies twice
    else:
        out[:] = block.take(columns, axis=1)


def _allocate(path: str, n_scans: int, n_voxels: int) -> Array:
    what = f"{path}: holding {n_scans:,} scans of {n_voxels:,} voxels"
    check_memory(4 * n_scans * n_voxels, what, "Use a smaller mask")
    return np.empty((n_scans, n_voxels), dtype=np.float32)


def _check_baseline(path: str, run: _Run, automatic: bool, whole: Space) -> None:
    """Raw BOLD has a mean far above its fluctuation; demeaned data do not."""
    means = run.mean_image if automatic else run.mean_image[run.read]
    means = means[np.isfinite(means)]
    sample = run.series[:, :: max(run.series.shape[1] // 2000, 1)].astype(float)
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    signed = -means[means < 0].sum() > _MAX_NEGATIVE_SHARE * np.abs(means).sum()
    if signed or (sample.size and sample.mean(axis=0).sum() < sample.std(axis=0).sum()):
        outcome = (
            "neither percent scaling nor the automatic mask can work. Give --scaling none and "
            "--mask"
            if isinstance(whole, Volume)
            else "percent scaling cannot work. Give --scaling none"
        )
        raise InputError(
            f"{path}: the data have no positive baseline, as after demeaning or z-scoring, so "
            f"{outcome}, or use the data from before that step."
        )


def _usable(
    paths: Sequence[str], runs: list[_Run], mask: Array, scaling: str
) -> tuple[Array, dict[str, int]]:
    """A spatial prior would spread the damage of one bad voxel to its neighbours."""
    mask = mask.copy()
    dropped = {"not_finite": 0, "constant": 0, "not_positive": 0}
    for path, run in zip(paths, runs, strict=True):
        low, high = run.series.min(axis=0), run.series.max(axis=0)
        faults = {
            "not_finite": ~(np.isfinite(low) & np.isfinite(high)),
            "constant": low == high,
            "not_positive": (run.mean_image[run.read] <= 0) & (scaling == "voxel"),
        }
        if scaling != "none":
            level = brightness(run.mean_image[run.read])
            faults["nearly_zero"] = np.maximum(high, -low) < _EMPTY_SHARE * level
        for cause, fault in faults.items():
            voxels = np.flatnonzero(run.read)[fault]
            if count := int(mask[voxels].sum()):
                dropped[cause] = dropped.get(cause, 0) + count
            mask[voxels] = False
        if not mask.any() and len(void := np.flatnonzero(~np.isfinite(run.series).any(axis=1))):
            raise InputError(
                f"{path}: scan {void[0]}, counted from 0, has no finite value. Replace it, and "
                "list it among the --outliers."
            )
        if not mask.any():
            raise InputError(
                f"{path}: no usable voxel is left; all in the mask are constant, NaN or "
                "infinite. Check the image, and that the mask covers the brain."
            )
    return mask, dropped


def _scale(run: _Run, mask: Array, scaling: str) -> tuple[Array, float]:
    """Reuses the run's memory: row t of the result ends no later than row t of the input."""
    means = run.mean_image[mask]
    factor = np.float32(
        1 if scaling == "none" else 100 / (means if scaling == "voxel" else means.mean())
    )
    columns, n_scans = np.flatnonzero(mask[run.read]), len(run.series)
    if len(columns) == run.series.shape[1]:
        return np.multiply(run.series, factor, out=run.series), float(means.mean())
    scaled = run.series.reshape(-1)[: n_scans * len(columns)].reshape(n_scans, -1)
    for scan in range(n_scans):
        np.multiply(run.series[scan].take(columns), factor, out=scaled[scan])
    return scaled, float(means.mean())
