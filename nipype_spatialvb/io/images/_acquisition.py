"""When a run's scans were acquired: from the options, else the sidecar, else the header."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ...records import EVEN_WITHIN, RunInfo
from ..bids import fields_without_effect, seconds_list, slice_timing, trimming_doubts
from ..files import Source
from ._images import Image
from ._repetition_time import PLAUSIBLE_TR, RepetitionTime, find_tr
from ._volume_times import mean_interval, read_volume_times, sidecar_volume_times

Window = tuple[float, float]
"""When a scan's acquisition starts and ends, in seconds from the scan's own start."""

UNUSABLE_LIST = "its sidecar's VolumeTiming cannot be used"
_SLACK = 1.02
"""For values that were rounded."""
_REMEDY = "Correct it, or give the seconds that one scan takes with --acquisition-time."


class Acquisition:
    """Gives `run`, with `notes` and `warnings`.

    A sidecar's fault is kept in the run, and raised by a design that depends on it.
    """

    def __init__(
        self,
        path: Source,
        image: Image,
        metadata: Mapping[str, Any],
        *,
        tr: float | None,
        duration: float | None,
        times_file: Source | None,
        time_zero: str | None,
    ) -> None:
        self._path, self._metadata = path, metadata
        self.notes = fields_without_effect(path, metadata)
        self.warnings: list[str] = []
        start, corrected = slice_timing(path, metadata)
        n_scans, found = int(image.shape[3]), find_tr(path, image, tr, metadata)
        self.run = RunInfo(
            str(path), n_scans, None, "", start_time=start, slice_timing_corrected=corrected
        )
        times = read_volume_times(times_file, n_scans) if times_file else None
        try:
            if times is None:
                times = sidecar_volume_times(path, metadata, n_scans, time_zero)
        except InputError as error:
            self.run = replace(self.run, tr_source=UNUSABLE_LIST, timing_fault=str(error))
            return
        has_only_list = times is not None and tr is None and found.source != "sidecar"
        if times is not None:
            found = self._spaced_by(times, found, "option" if times_file else "sidecar")
        self.warnings += [*found.warnings, *trimming_doubts(path, metadata, found.seconds)]
        self.run = replace(self.run, tr=found.seconds, tr_source=found.source)
        if duration is not None:
            self._keep(self._given_window(duration))
            return
        try:
            self._keep(self._sidecar_window(is_needed=has_only_list or self.run.is_uneven))
        except InputError as error:
            self.run = replace(self.run, timing_fault=str(error))

    def _spaced_by(self, times: Any, stated: RepetitionTime, source: str) -> RepetitionTime:
        listed = replace(self.run, volume_times=tuple(times.tolist()))
        if listed.is_uneven or times[0]:
            self.run = listed
        own = RepetitionTime(mean_interval(times), source)
        if listed.is_uneven:
            own = own._replace(source=f"{source}'s list of times, on average")
        if not stated.seconds or stated.source == "header":
            return own
        if np.ptp(times - stated.seconds * np.arange(len(times))) <= EVEN_WITHIN:
            return stated
        unused = (
            f"{self._path}: the {stated.source}'s TR, {stated.seconds:g} s, is not used, since "
            f"the {source} lists the time of each scan."
        )
        return own._replace(warnings=(unused,))

    def _keep(self, window: Window | None) -> None:
        """That of a continuous acquisition changes nothing."""
        run = replace(self.run, acquired=window)
        if run.is_sparse or run.tr is None:
            self.run = run

    def _fits(self, seconds: float) -> bool:
        return 0 < seconds <= _SLACK * (self.run.shortest_interval or PLAUSIBLE_TR[1])

    def _given_window(self, duration: float) -> Window:
        if not self._fits(duration):
            raise InputError(
                f"{self._path}: an --acquisition-time of {duration:g} s does not fit between its "
                "scans. Give the seconds that one scan takes, above 0 and up to the TR."
            )
        return 0.0, duration

    def _sidecar_window(self, is_needed: bool) -> Window | None:
        durations = {
            "DelayTime": self._left_by_delay(),
            "FrameAcquisitionDuration": self._duration("FrameAcquisitionDuration"),
            "AcquisitionDuration": self._duration("AcquisitionDuration"),
        }
        stated = {name: seconds for name, seconds in durations.items() if seconds}
        slices = self._slice_times()
        if not stated and slices is None:
            if is_needed:
                raise InputError(
                    f"{self._path}: the start of each scan is known, but not how long it took. "
                    "Give --acquisition-time, or FrameAcquisitionDuration in the sidecar."
                )
            return None
        if stated and self._is_sparse(shortest := min(stated.values())):
            if slices is not None:
                stated["SliceTiming"] = max(shortest, slices[-1] - slices[0])
            if max(stated.values()) > 1.1 * shortest:
                said = ", ".join(f"{seconds:g} s by {name}" for name, seconds in stated.items())
                raise self._fault(f"contradicts itself: a scan takes {said}")
        if slices is None:
            return 0.0, min(stated.values())
        return slices[0], round(slices[-1] + float(np.median(np.diff(slices))), 6)

    def _number(self, name: str) -> float:
        """0 if it is absent."""
        if (value := self._metadata.get(name)) in (None, "n/a"):
            return 0.0
        if not seconds_list([value]):
            raise self._fault(f"gives {value!r:.50} as {name}, which is not a number of seconds")
        return float(value)

    def _left_by_delay(self) -> float | None:
        if not (delay := self._number("DelayTime")):
            return None
        if self.run.is_uneven:
            raise self._fault("has a DelayTime, which scans at uneven times cannot have")
        if (tr := self.run.tr) is None:
            raise InputError(f"{self._path}: its sidecar's DelayTime needs the TR. Give --tr.")
        if delay >= tr:
            raise self._fault(
                f"gives a DelayTime of {delay:g} s, which leaves nothing of the TR of {tr:g} s. "
                "Both are in seconds, and the TR includes the delay"
            )
        return round(tr - delay, 6)

    def _duration(self, name: str) -> float | None:
        if not (seconds := self._number(name)) or self._fits(seconds):
            return seconds
        if name != "AcquisitionDuration":
            self._set_aside(name, seconds)
        # Under this name, recent BIDS and dcm2niix give the length of the whole run.
        elif self.run.tr and not 0.8 < seconds / (self.run.tr * self.run.n_scans) < 1.5:
            self._warn(name, f"of {seconds:g} s is the length of neither a scan nor the run")
        return None

    def _slice_times(self) -> list[float] | None:
        """The distinct ones, in order. One alone, as in 3-D sequences, tells nothing."""
        if (value := self._metadata.get("SliceTiming")) in (None, "n/a"):
            return None
        if (listed := seconds_list(value)) is None:
            self._warn("SliceTiming", "is not a list of seconds from 0 up")
            return None
        if len(times := sorted(set(listed))) < 2:
            return None
        if times[-1] - times[0] < PLAUSIBLE_TR[0]:
            self._warn("SliceTiming", f"spans only {times[-1] - times[0]:g} s")
        elif self._fits(times[-1]):
            return times
        else:
            self._set_aside("SliceTiming", times[-1] + times[1] - times[0])
        return None

    def _set_aside(self, name: str, seconds: float) -> None:
        """Of a value that is too long. It is harmless unless, as milliseconds, it shows a gap."""
        if seconds / 1000 > PLAUSIBLE_TR[0] and self._is_sparse(seconds / 1000):
            raise self._fault(f"makes a scan take {seconds:g} s by {name}, perhaps in milliseconds")
        self._warn(name, f"makes a scan take {seconds:g} s, which is more than the TR")

    def _is_sparse(self, duration: float) -> bool:
        return replace(self.run, acquired=(0.0, duration)).is_sparse

    def _warn(self, name: str, cause: str) -> None:
        self.warnings.append(
            f"{self._path}: its sidecar's {name} {cause}, so it is not used. If there was a pause "
            "after each scan, give --acquisition-time."
        )

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._path}: its sidecar {cause}. {_REMEDY}")
