"""From timing files of any format to each run's events."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, each, listing
from ...records import Condition, DesignOptions, Events
from ..files import Source, as_source, files_in, one_per_run, run_number, without_run_number
from ..tables import checked_name
from ._afni_timing import AfniTiming
from ._events import DEFAULT_CONDITION, read_events
from ._fsl import read_three_columns
from ._spm import read_spm_conditions
from ._timing_format import WHOLE_RUN_FORMATS, holds_a_whole_run, recognise

_NOT_TIMING = re.compile(r"(?i)readme.*|.*\.(json|nii|nii\.gz|fsf)")
_BLOCK_SPACING = 20.0
_ANY_CONDITION = ""


class TimingFile(NamedTuple):
    path: Source
    given_name: str | None = None

    @property
    def name(self) -> str:
        """Of the condition, where the file holds only one."""
        name = self.given_name
        return checked_name(without_run_number(self.path) if name is None else name, str(self.path))


def timing_files(item: Any) -> list[TimingFile]:
    """Of a file, a (name, file) pair, a folder, or a list of those."""
    if isinstance(item, list):
        return [file for part in item for file in timing_files(part)]
    if isinstance(item, tuple):
        return [TimingFile(Path(item[1]), item[0])]
    if not as_source(item).is_dir():
        return [TimingFile(as_source(item))]
    if not (paths := [p for p in files_in(Path(item)) if not _NOT_TIMING.fullmatch(p.name)]):
        raise InputError(f"{item}: the folder holds no timing files. Give the one that does.")
    return list(map(TimingFile, paths))


def count_runs(items: list[Any]) -> int:
    """Where nothing else tells."""
    files = timing_files(items)
    return (
        len(files) if holds_a_whole_run(files[0].path) else len(items) if _are_groups(items) else 1
    )


def read_timing(options: DesignOptions, units: Sequence[float]) -> tuple[str, list[Events]]:
    """The format, and the events. `units` gives the files' time unit in seconds, for each run."""
    files = timing_files(items := list(options.events_files))
    kind = options.timing_format or recognise([file.path for file in files], len(units))
    _check_options(kind, files, options)
    if kind == "afni":
        return kind, _from_afni(files, units, options)
    if kind == "fsl":
        return kind, each(_from_fsl, _by_run(items, files, len(units)), units)
    paths = one_per_run([file.path for file in files], len(units), "events files")
    if kind == "spm":
        return kind, each(read_spm_conditions, paths, units)
    order = options.modulator_order
    runs = each(
        lambda path, unit: read_events(path, options.modulators, order, unit, _factors(options)),
        paths,
        units,
    )
    return kind, _doubting_unnamed(runs)


def _durations(options: DesignOptions) -> Mapping[str, float]:
    """In seconds, by condition, for AFNI's files that have none."""
    given = {} if options.event_durations is None else options.event_durations
    durations = given if isinstance(given, Mapping) else {_ANY_CONDITION: given}
    if not all(isfinite(seconds) and seconds >= 0 for seconds in durations.values()):
        raise InputError("An --event-duration is negative or not finite. Give it in seconds.")
    return durations


def _factors(options: DesignOptions) -> Sequence[str]:
    """Those that are columns of the events, and not of a table of conditions."""
    return () if options.conditions_file else options.factors


def _doubting_unnamed(runs: list[Events]) -> list[Events]:
    unnamed = [[c.name for c in run.conditions] == [DEFAULT_CONDITION] for run in runs]
    for index in np.flatnonzero(unnamed) if not all(unnamed) else ():
        doubt = f"{runs[index].source}: it lacks the other runs' conditions. Check its trial_type."
        runs[index] = replace(runs[index], warnings=(*runs[index].warnings, doubt))
    return runs


def _check_options(kind: str, files: list[TimingFile], options: DesignOptions) -> None:
    named = [file for file in files if file.given_name is not None]
    refusals = (
        (
            named and kind in WHOLE_RUN_FORMATS,
            "takes no NAME=. Leave that out, or remove the header of an FSL file",
        ),
        (
            _durations(options) and kind != "afni",
            "has its own durations. Leave out --event-duration",
        ),
        (_factors(options) and kind != "bids", "has no columns for factors. Give --conditions"),
        (
            options.modulators and kind in ("fsl", "spm"),
            "has no columns for --modulator. Use SPM's pmod, or in FSL a file of its own",
        ),
    )
    for applies, cause in refusals:
        if applies:
            raise InputError(f"{(named or files)[0].path}: {kind.upper()} timing {cause}.")


def _are_groups(items: list[Any]) -> bool:
    return all(
        isinstance(i, list) or (not isinstance(i, tuple) and as_source(i).is_dir()) for i in items
    )


def _by_run(items: list[Any], files: list[TimingFile], n_runs: int) -> list[list[TimingFile]]:
    """A folder or a list for each run; else a condition's files go to the runs in turn."""
    if len(items) == n_runs and _are_groups(items):
        return list(map(timing_files, items))
    by_name: dict[str, list[TimingFile]] = {}
    for file in files:
        by_name.setdefault(file.name, []).append(file)
    for name, own in by_name.items():
        if len(own) != n_runs:
            raise InputError(
                f"{own[0].path}: {len(own)} files of the condition {name!r} for {n_runs} runs. "
                "Give one per run, as --events NAME=FILE, with 0 0 0 in it where the condition "
                "did not occur; or one folder per run."
            )
    return [list(run) for run in zip(*by_name.values(), strict=True)]


def _from_fsl(files: list[TimingFile], unit: float) -> Events:
    if len({run_number(file.path) for file in files} - {None}) > 1:
        raise InputError(
            f"{listing(str(file.path) for file in files)} would form one run, but are named after "
            "several. Give each condition's files in the order of the runs."
        )
    _check_distinct(files)
    conditions = each(lambda file: read_three_columns(file.path, file.name, unit), files)
    notes = [
        f"{file.path}: its events' heights run from {own.min():g} to {own.max():g}."
        for file, own in zip(files, (c.amplitudes for c in conditions), strict=True)
        if (own != 1).any()
    ]
    return _events(files, conditions, "FSL", notes, [])


def _from_afni(
    files: list[TimingFile], units: Sequence[float], options: DesignOptions
) -> list[Events]:
    _check_distinct(files)
    timings = each(lambda file: AfniTiming(file.path, len(units)), files)
    by_name = {file.name: timing for file, timing in zip(files, timings, strict=True)}
    bare = [name for name, timing in by_name.items() if timing.lacks_durations]
    if unused := [name for name in _durations(options) if name not in bare and (name or not bare)]:
        raise InputError(
            f"--event-duration {listing(unused)} applies to no condition. Those whose files give "
            f"no durations are: {listing(bare) or 'none'}."
        )
    if options.modulators and not any(timing.n_amplitudes for timing in timings):
        raise InputError(f"{files[0].path}: no event has an amplitude. Leave out --modulator.")
    shared = _durations(options).get(_ANY_CONDITION)
    durations = {name: _durations(options).get(name, shared) for name in bare}
    conditions = each(
        lambda name, timing: timing.conditions(
            name, units, durations.get(name) or 0, options.modulators, options.modulator_order
        ),
        by_name,
        timings,
    )
    notes = [note for timing in timings for note in timing.notes]
    notes += [
        f"{by_name[name].path}: it gives no durations, so its events "
        + ("are impulses." if not seconds else f"last {seconds:g} s.")
        for name, seconds in durations.items()
    ]
    runs = [list(run) for run in zip(*conditions, strict=True)]
    guessed = [name for name, seconds in durations.items() if seconds is None]
    warnings = _block_warnings(guessed, runs)
    return list(map(_events, repeat(files), runs, repeat("AFNI"), repeat(notes), repeat(warnings)))


def _block_warnings(impulses: list[str], runs: list[list[Condition]]) -> list[str]:
    """AFNI keeps the length of a block in the model, as in BLOCK(20), and not in the file."""
    gaps = np.concatenate(
        [np.diff(np.sort(np.concatenate([c.onsets for c in run]))) for run in runs]
    )
    if not (impulses and len(gaps) and np.median(gaps) >= _BLOCK_SPACING):
        return []
    return [
        f"The events of {listing(impulses)} are modelled as impulses, but are as far apart as "
        "blocks. Give their length, or 0, with --event-duration."
    ]


def _check_distinct(files: list[TimingFile]) -> None:
    seen: dict[str, Source] = {}
    for file in files:
        if file.name in seen:
            raise InputError(
                f"{file.path}: {seen[file.name]} also gives the condition {file.name!r} for this "
                "run. Check the number of runs, or name them with --events NAME=FILE."
            )
        seen[file.name] = file.path


def _events(
    files: list[TimingFile],
    conditions: list[Condition],
    tool: str,
    notes: list[str],
    warnings: list[str],
) -> Events:
    read = [f"{file.path}: read as {tool} timing of the condition {file.name!r}." for file in files]
    present = sorted((c for c in conditions if len(c.onsets)), key=lambda c: c.name)
    source = ", ".join(str(file.path) for file in files)
    return Events(source, tuple(present), (*read, *notes), tuple(warnings))
