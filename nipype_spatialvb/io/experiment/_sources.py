"""Read the events and the confounds that the options name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import InputError, each
from ...records import Columns, DesignOptions, Events
from ..confounds import read_confounds, read_outliers
from ..files import as_source, one_per_run, tables_per_run
from ..timing import read_session, read_timing

_ONLY_FOR_FILES = ("modulators", "timing_format", "event_durations")


def sessions_in(options: DesignOptions) -> list[Any]:
    """What Nipype's session_info or subject_info has for each run."""
    sessions = [*listed(options.session_info), *listed(options.subject_info)]
    # Nipype's Bunch is known by its method, since this layer does not import Nipype.
    if not all(isinstance(own, Mapping) or hasattr(own, "dictcopy") for own in sessions):
        raise InputError(
            "session_info and subject_info take a dict or a Bunch for each run. Connect "
            "SpecifyModel's output, or what you would give to it."
        )
    return sessions


def read_events_of_runs(
    options: DesignOptions, trs: Sequence[float]
) -> tuple[str, list[Events], list[Columns]]:
    """The format, and each run's events and the regressors that came with them."""
    units = [{"scans": tr, "msecs": 1e-3}.get(options.timing_units, 1.0) for tr in trs]
    if "modulator_order" in options.given and not options.modulators:
        raise InputError("--modulator-order is given without a modulator. Add --modulator.")
    if not (sessions := sessions_in(options)):
        kind, events = read_timing(options, units)
        return kind, events, [Columns(run.source) for run in events]
    kind = "session_info" if listed(options.session_info) else "subject_info"
    if foreign := next(filter(vars(options).get, _ONLY_FOR_FILES), None):
        raise InputError(f"{foreign} is for events_files. Use pmod and durations in {kind}.")
    sessions = one_per_run(
        sessions, len(trs), f"{kind} entries", more="Leave concatenate_runs off."
    )
    pairs = each(read_session, sessions, [f"{kind}[{n}]" for n in range(len(trs))], units)
    return kind, [events for events, _ in pairs], [columns for _, columns in pairs]


def read_confound_tables(options: DesignOptions) -> list[Columns]:
    patterns, files = options.confound_columns, options.confounds_files
    if patterns and not files:
        raise InputError("--confound-columns is given without a table. Add --confounds.")
    is_fmriprep = options.fmriprep_confounds
    return each(lambda name: read_confounds(as_source(name), patterns, is_fmriprep), files)


def confounds_per_run(options: DesignOptions, lengths: Sequence[int]) -> list[Columns]:
    tables = read_confound_tables(options)
    return tables and tables_per_run(tables, lengths, "confounds files")


def outliers_per_run(options: DesignOptions, lengths: Sequence[int]) -> list[Columns]:
    paths = list(map(as_source, options.outlier_files))
    if len(paths) == 1 < len(lengths):
        return tables_per_run([read_outliers(paths[0], None)], lengths, "outlier files")
    return (
        each(read_outliers, one_per_run(paths, len(lengths), "outlier files"), lengths)
        if paths
        else []
    )


def listed(value: Any) -> list[Any]:
    """Nipype gives a list's only item without the list."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
