"""Read the events and the confounds that the options name."""

from collections.abc import Sequence

from ..._errors import InputError, each
from ...design import Timing
from ...io.confounds import confounds_of_runs, read_outliers
from ...io.files import as_source, one_per_run, tables_per_run
from ...io.timing import read_timing
from ...records import Columns, DesignOptions, Events, RunInfo
from ._sessions import read_sessions, sessions_in


def read_events_of_runs(
    options: DesignOptions, timings: Sequence[Timing]
) -> tuple[str, list[Events], list[Columns]]:
    """Return the name of the events' format, each run's events, and each run's regressors.

    Only Nipype's ``session_info`` and ``subject_info`` bring regressors. For files of events, those
    tables are empty.
    """
    units = [
        {"scans": timing.tr, "msecs": 1e-3}.get(options.timing_units, 1.0) for timing in timings
    ]
    if options.timing_units == "scans" and not all(timing.is_regular for timing in timings):
        raise InputError(
            "--timing-units scans cannot serve scans at listed times, for which a scan is no fixed "
            "length of time. Give the events in seconds."
        )
    if "modulator_order" in options.given and not options.modulators:
        raise InputError("--modulator-order is given without a modulator. Add --modulator.")
    if sessions_in(options):
        return read_sessions(options, timings, units)
    kind, events = read_timing(options, units, timings)
    return kind, events, [Columns(run.source) for run in events]


def confounds_per_run(options: DesignOptions, runs: Sequence[RunInfo]) -> list[list[Columns]]:
    """Return each run's tables of the chosen confounds, or an empty list if no file is given."""
    patterns, files = options.confound_columns, options.confounds_files
    if patterns and not files:
        raise InputError("--confound-columns is given without a table. Add --confounds.")
    return confounds_of_runs(files, runs, patterns, options.fmriprep_confounds) if files else []


def outliers_per_run(options: DesignOptions, runs: Sequence[RunInfo]) -> list[list[Columns]]:
    """Return a table of outlier regressors for each run, or an empty list if no file is given."""
    lengths = [run.n_scans for run in runs]
    if not (paths := list(map(as_source, options.outlier_files))):
        return []
    if len(paths) == 1 < len(lengths):
        tables = tables_per_run([read_outliers(paths[0], None)], lengths, "outlier files")
    else:
        tables = each(read_outliers, one_per_run(paths, len(lengths), "outlier files"), lengths)
    return [[table] for table in tables]
