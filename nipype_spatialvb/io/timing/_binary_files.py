"""Assigning tables of zeros and ones to the runs, and turning them into events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._errors import InputError, each, listing
from ...design import Timing
from ...records import Columns, Condition, DesignOptions, Events
from ..files import tables_per_run
from ._binary import binary_conditions, check_scans, read_binary
from ._given_files import TimingFile, are_groups, event_durations, timing_files


def events_from_binary(options: DesignOptions, timings: Sequence[Timing]) -> list[Events]:
    """Read the options' timing files as tables of zeros and ones, and return each run's events."""
    runs = _tables_by_run(list(options.events_files), [timing.n_scans for timing in timings])
    series = each(_merged_columns, runs, timings)
    names = sorted({name for run in series for name, values in run.items() if values.any()})
    conditions: list[list[Condition]] = [[] for _ in runs]
    notes = [note for run in runs for table in run for note in table.notes]
    for name, duration in event_durations(options, names).items():
        columns = [run.get(name, np.empty(0)) for run in series]
        found, reading = binary_conditions(name, columns, timings, duration)
        notes.append(f"The zeros and ones of {name!r} have a row per scan, and {reading}.")
        for run_conditions, condition in zip(conditions, found, strict=True):
            run_conditions += [condition] * bool(len(condition.onsets))
    return [
        Events(", ".join(table.source for table in run), tuple(run_conditions), tuple(notes))
        for run, run_conditions in zip(runs, conditions, strict=True)
    ]


def _read_table(file: TimingFile) -> Columns:
    """Read one timing file as a table of zeros and ones."""
    return read_binary(file.path, file.name, file.given_name is not None)


def _tables_by_run(items: list[Any], lengths: list[int]) -> list[list[Columns]]:
    """Read the tables, and list those of each run, where `lengths` are the runs' numbers of scans.

    There may be a folder or list for each run, or a table may hold all runs. Otherwise tables with
    the same conditions go to the runs in turn.
    """
    n_runs = len(lengths)
    if len(items) == n_runs and are_groups(items):
        return each(lambda item: each(_read_table, timing_files(item)), items)
    tables = each(_read_table, timing_files(items))
    if n_runs == 1 or not all(lengths):
        return [tables if n_runs == 1 else tables[:1]] * n_runs
    by_names: dict[frozenset[str], list[Columns]] = {}
    for table in tables:
        by_names.setdefault(frozenset(table.series), []).append(table)
    are_single = all(table.n_rows != sum(lengths) for table in tables)
    if len(tables) == n_runs and are_single and any(len(table.series) > 1 for table in tables):
        return [[table] for table in tables]  # of which some may lack a condition
    for first, *others in by_names.values():
        if len(others) + 1 != n_runs and (others or first.n_rows != sum(lengths)):
            raise InputError(
                f"{first.source}: it is a table of zeros and ones with {first.n_rows} rows, and "
                f"{len(others)} more files have its conditions, {listing(first.series)}; but the "
                f"runs have {lengths} scans. Give a file for each run, under one NAME= or header, "
                "or one with the rows of all runs."
            )
    kinds = [tables_per_run(of_kind, lengths, "tables") for of_kind in by_names.values()]
    return [list(run) for run in zip(*kinds, strict=True)]


def _merged_columns(tables: list[Columns], timing: Timing) -> dict[str, Any]:
    """Check one run's tables against its scans, and return each condition's column by name."""
    series: dict[str, Any] = {}
    for table in tables:
        check_scans(table, timing)
        if twice := [name for name in table.series if name in series]:
            raise InputError(
                f"{table.source}: another file also gives {listing(twice)} for this run. Check the "
                "number of runs, or name the conditions in a header row."
            )
        series |= table.series
    return series
