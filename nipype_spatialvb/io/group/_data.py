"""Reading a group's maps, one at a time, and keeping only the voxels that each has."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from statistics import median_low
from typing import NamedTuple, cast

import numpy as np

from ..._errors import InputError, counted, listing
from ...geometry import Grayordinates, Mesh, Volume
from ...records import Array, GroupMaps
from ..images import MapImage, as_mask
from ._inputs import GroupPlan
from ._maps import Observation, Remarks, SubjectMap

_MOST_NEGATIVE = 0.01
"""Of a variance's voxels. Resampling by splines leaves a few below zero."""
_FARTHEST_SCALE = 5
_MEAN_IMAGES = 12


@dataclass(frozen=True, eq=False)
class GroupData:
    plan: GroupPlan
    maps: GroupMaps
    """At every voxel of the mask that some map has."""
    mean_image: Array | None
    """The mean of the first fits' mean images, as a volume; None on a surface."""
    notes: list[str]
    warnings: list[str]


class _EffectAndVariance(NamedTuple):
    """NaN where it is missing."""

    effect: Array
    variance: Array | None


def read_group(plan: GroupPlan) -> GroupData:
    remarks = Remarks(list(plan.remarks.notes), list(plan.remarks.warnings))
    reader = _MapReader(plan, remarks)
    held, anywhere = [], np.zeros(reader.space.n_voxels, bool)
    for row in plan.observations:
        estimate = reader.observe(row)
        present = np.isfinite(estimate.effect)
        anywhere |= present
        held.append((np.packbits(present), [own[present] for own in estimate if own is not None]))
    values = np.full((len(held[0][1]), len(held), anywhere.sum()), np.nan, np.float32)
    while held:
        bits, parts = held.pop()
        values[:, len(held), np.unpackbits(bits, count=len(anywhere)).view(bool)[anywhere]] = parts
    labels = tuple(row.label for row in plan.observations)
    variances = values[1] if len(values) > 1 else None
    maps = GroupMaps(reader.space.select(anywhere), values[0], variances, labels)
    remarks.warnings += reader.warnings()
    return GroupData(plan, maps, _mean_image(plan), remarks.notes, remarks.warnings)


def count_voxels(plan: GroupPlan) -> int:
    """About how many will be read, from the mask and the first map."""
    reader = _MapReader(plan, Remarks())
    return int(np.isfinite(reader.observe(plan.observations[0]).effect).sum())


class _MapReader:
    def __init__(self, plan: GroupPlan, remarks: Remarks) -> None:
        self._first, self._mask = plan.first, plan.mask
        self.space = cast("Volume | Mesh | Grayordinates", plan.whole)
        if plan.mask:
            values = np.nan_to_num(plan.mask.read(plan.first))
            inside, notes = as_mask(Path(plan.mask.name), values)
            self.space = self.space.select(self.space.to_values(inside))
            remarks.notes += notes
        self._digests: dict[bytes, str] = {}
        self._scales: dict[str, float] = {}
        self._negative: dict[str, int] = {}

    def observe(self, row: Observation) -> _EffectAndVariance:
        after = self._combined(row.added)
        if not row.subtracted:
            return after
        before = self._combined(row.subtracted)
        if after.variance is None or before.variance is None:
            return _EffectAndVariance(after.effect - before.effect, None)
        return _EffectAndVariance(after.effect - before.effect, after.variance + before.variance)

    def warnings(self) -> list[str]:
        found, typical = [], median_low(self._scales.values())
        ratios = {name: scale / typical for name, scale in self._scales.items()}
        if odd := [n for n, ratio in ratios.items() if max(ratio, 1 / ratio) > _FARTHEST_SCALE]:
            others = f" So are those of {listing(odd[1:], 5)}." if len(odd) > 1 else ""
            found.append(
                f"{odd[0]}: its values are far from the other maps' in scale, at "
                f"{ratios[odd[0]]:.3g} times the median map's.{others} Check that all are in the "
                "same units."
            )
        if self._negative:
            found.append(
                f"{next(iter(self._negative))}: some of its variances are negative. In all maps, "
                f"{counted(sum(self._negative.values()), 'such voxel')} count as missing."
            )
        return found

    def _combined(self, maps: Sequence[SubjectMap]) -> _EffectAndVariance:
        """Fixed effects: by precision, or else equally, over the maps that have each voxel."""
        if len(maps) == 1:
            return self._read(maps[0])
        total, weight = np.zeros((2, self.space.n_voxels))
        for effect, variance in map(self._read, maps):
            own = np.isfinite(effect) / (1.0 if variance is None else variance.astype(float))
            total += np.nan_to_num(own * effect)
            weight += np.nan_to_num(own)
        weight[weight == 0] = np.nan
        pooled = (1 / weight).astype(np.float32) if maps[0].variance else None
        return _EffectAndVariance((total / weight).astype(np.float32), pooled)

    def _read(self, own: SubjectMap) -> _EffectAndVariance:
        effect, variance = self._values(own.effect), None
        present = np.isfinite(effect) & (effect != 0)
        self._check_effect(own, effect, present)
        if own.variance:
            variance = self._values(own.variance)
            self._check_variance(own.variance, variance[present], effect[present])
            present &= np.isfinite(variance) & (variance > 0)
            variance = np.where(present, variance, np.nan)
        return _EffectAndVariance(np.where(present, effect, np.nan), variance)

    def _values(self, image: MapImage) -> Array:
        return self.space.to_values(image.read(self._first))

    def _check_effect(self, own: SubjectMap, effect: Array, present: Array) -> None:
        values = effect[present]
        if not len(values):
            where = f" inside {self._mask.name}" if self._mask else ""
            raise InputError(f"{own.name}: it is 0 or NaN at every voxel{where}. Leave it out.")
        if len(values) > 1 and (values == 1).all():
            raise InputError(f"{own.name}: it is a mask, not a map of effects. Give it as --mask.")
        digest = sha256(np.packbits(present).tobytes() + values.tobytes()).digest()
        if digest in self._digests:
            raise InputError(
                f"{own.name}: it has the same values as {self._digests[digest]}, so one subject is "
                "given twice. Leave one out."
            )
        self._digests[digest] = own.name
        self._scales[own.name] = float(np.median(np.abs(values[:: 1 + len(values) // 20_000])))

    def _check_variance(self, image: MapImage, variance: Array, effect: Array) -> None:
        n_negative = int(np.count_nonzero(variance < 0))
        if n_negative > _MOST_NEGATIVE * len(variance) or np.array_equal(variance, effect):
            fault = f"{n_negative / len(variance):.0%} of its values are negative"
            raise InputError(
                f"{image.name}: {fault if n_negative else 'it equals its map'}, so it is not a "
                "variance. Check that the effects and the --variance files are not swapped."
            )
        if not (np.isfinite(variance) & (variance > 0)).any():
            raise InputError(
                f"{image.name}: it has no positive variance where its map has an effect. Give the "
                "map's own variance."
            )
        if n_negative:
            self._negative[image.name] = n_negative


def _mean_image(plan: GroupPlan) -> Array | None:
    """It only serves the report, so one that cannot be read is passed over."""
    if not isinstance(plan.whole, Volume):
        return None
    total = None
    for source in [own.mean for own in plan.maps if own.mean][:_MEAN_IMAGES]:
        with suppress(InputError):
            image = MapImage.open(source) if isinstance(source, Path) else source
            values = np.nan_to_num(image.read(plan.first))
            values /= np.abs(values).mean() or 1
            total = values if total is None else total + values
    return total
