"""AFNI's stimulus timing files: words such as ``12.5*2:4``, in a row per run or one column."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, quoted
from ...design import UNKNOWN_TIMING, Timing
from ...limits import MAX_LINES, check_limit
from ...records import Condition, Modulator
from ..files import WRONG_FILE, Source, read_lines
from ..tables import COMMENT
from ._pooled_runs import run_starts, runs_of

_NUMBER = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_EVENT = re.compile(rf"({_NUMBER})(?:[*x]({_NUMBER}(?:,{_NUMBER})*+))?(?::({_NUMBER}))?", re.ASCII)
_FILLER = "*"
_PLACEHOLDER_ONSET = -1
_EMPTY_RUN = re.compile(r"\*|-1(\.0*)?([*x:].*)?")

Words = list[tuple[int, list[str]]]


class _Event(NamedTuple):
    onset: float
    amplitudes: tuple[float, ...]
    duration: float | None


def words_of(path: Source, lines: list[str]) -> Words:
    """With their line numbers. As in AFNI, blank lines and comments do not count as runs."""
    rows, count = [], 0
    for number, line in enumerate(lines, 1):
        if words := COMMENT.split(line, maxsplit=1)[0].split():
            rows.append((number, words))
            check_limit(path, count := count + len(words), "or more events", MAX_LINES, WRONG_FILE)
    return rows


def is_afni_word(word: str) -> bool:
    return word == _FILLER or _EVENT.fullmatch(word) is not None


def _is_one_column(rows: Words) -> bool:
    """AFNI takes its times as global. A mark for an empty run shows that they are not."""
    return all(len(words) == 1 and not _EMPTY_RUN.fullmatch(words[0]) for _, words in rows)


def has_global_times(
    path: Source, timings: Sequence[Timing], units: Sequence[float]
) -> bool | None:
    """Whether they count from the start of the first run. None if they fit both readings."""
    rows = words_of(path, read_lines(path)[0])
    if len(timings) == 1 or not rows or not _is_one_column(rows):
        return False
    if len(rows) != len(timings):
        return True
    if UNKNOWN_TIMING in timings:
        return False
    onsets = [float(match[1]) if (match := _EVENT.fullmatch(own[0])) else 0 for _, own in rows]
    runs = zip(onsets, timings, units, strict=True)
    return any(onset * unit >= own.n_scans * own.tr for onset, own, unit in runs) or None


class AfniTiming:
    def __init__(
        self, path: Source, timings: Sequence[Timing], units: Sequence[float], is_global: bool
    ) -> None:
        self.path, self.notes, self._units = path, list[str](), units
        rows, n_runs = words_of(path, read_lines(path)[0]), len(timings)
        is_column = len(rows) > 1 and all(len(w) == 1 and w != [_FILLER] for _, w in rows)
        if is_global or (n_runs == 1 and is_column):
            self._check_times([word for _, words in rows for word in words if word != _FILLER])
            self._runs = self._divided([e for row in rows for e in self._events(*row)], timings)
        elif len(rows) == n_runs:
            self._runs = [self._without_placeholder(line, words) for line, words in rows]
        else:
            raise InputError(
                f"{path}: {len(rows)} rows for {n_runs} runs. AFNI's timing has one row per run, "
                "with times from that run's start and * for no event; FSL's has three columns. "
                "For times since the first run began, give --timing-format afni-global."
            )
        events = [event for run in self._runs for event in run]
        forms = {(len(event.amplitudes), event.duration is not None) for event in events}
        if len(forms) > 1:
            raise InputError(
                f"{path}: only some events have a duration, or their numbers of amplitudes "
                "differ. Write all events alike."
            )
        self.n_amplitudes, has_durations = forms.pop() if forms else (0, True)
        self.lacks_durations = not has_durations

    def conditions(
        self,
        name: str,
        duration: float,
        modulators: Sequence[str],
        order: int,
    ) -> list[Condition]:
        """One per run. Amplitudes are heights, as with AM1, unless `modulators` names them."""
        count = self.n_amplitudes
        if count and count != (len(modulators) or 1):
            raise InputError(
                f"{self.path}: each event has {count} amplitudes. Name each with a --modulator."
            )
        if count and not modulators:
            self.notes.append(f"{self.path}: the amplitudes are the events' heights, as with AM1.")
        found = []
        for events, unit in zip(self._runs, self._units, strict=True):
            values = np.reshape([event.amplitudes for event in events], (len(events), count)).T
            lengths = [duration if e.duration is None else e.duration * unit for e in events]
            named = zip(modulators, values, strict=False)
            found.append(
                Condition(
                    name=name,
                    onsets=np.array([event.onset * unit for event in events]),
                    durations=np.array(lengths),
                    amplitudes=values[0] if count and not modulators else np.ones(len(events)),
                    modulators=tuple(Modulator(*pair, order) for pair in named),
                )
            )
        return found

    def _divided(self, events: list[_Event], timings: Sequence[Timing]) -> list[list[_Event]]:
        if len(timings) == 1:
            return [events]
        self.notes.append(f"{self.path}: its times are global, counted from the first run's start.")
        starts = run_starts(str(self.path), timings, self._units)
        runs: list[list[_Event]] = [[] for _ in timings]
        for event, run in zip(
            events, runs_of(np.array([e.onset for e in events]), starts), strict=True
        ):
            runs[run].append(event._replace(onset=event.onset - starts[run]))
        return runs

    def _check_times(self, words: list[str]) -> None:
        if len(words) > 2 * len(set(words)):
            raise InputError(
                f"{self.path}: this looks like one value per scan, not a list of onsets. "
                "Give onsets, or only zeros and ones; or convolve it and give it in a --design."
            )

    def _without_placeholder(self, line: int, words: list[str]) -> list[_Event]:
        events = self._events(line, words)
        if events and all(event.onset == _PLACEHOLDER_ONSET for event in events):
            self.notes.append(f"{self.path}, line {line}: a lone onset of -1 is taken as no event.")
            return []
        return events

    def _events(self, line: int, words: list[str]) -> list[_Event]:
        return [self._event(line, word) for word in words if word != _FILLER]

    def _event(self, line: int, word: str) -> _Event:
        if match := _EVENT.fullmatch(word):
            amplitudes = tuple(map(float, match[2].split(","))) if match[2] else ()
            event = _Event(float(match[1]), amplitudes, float(match[3]) if match[3] else None)
            length = event.duration or 0
            if np.isfinite([event.onset, *amplitudes, length]).all() and length >= 0:
                return event
        raise InputError(
            f"{self.path}, line {line}: {quoted(word)} is not an event in AFNI's form. Write "
            "onset, onset:duration or onset*amplitude:duration, with decimal points."
        )
