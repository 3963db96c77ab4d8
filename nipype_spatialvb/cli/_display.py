"""Print messages as --quiet and --verbose allow. Results go to stdout, and all else to stderr."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

import click

from ..console import WORKING, Progress, error_stream, one_line

LOG_FORMAT = "%(asctime)s %(name)s %(levelname)s: %(message)s"
_MODE, _STARTED = "spatialvb.mode", "spatialvb.started"
_QUIET, _VERBOSE = "quiet", "verbose"
_INTERFACE_LOGGER, _NODE_LOGGER = "nipype.interface.spatialvb", "nipype.workflow.spatialvb"


def set_mode(ctx: click.Context, flag: click.Parameter, is_given: bool) -> None:
    """Record --quiet or --verbose in the context, and refuse both together. Click calls it."""
    if is_given and ctx.meta.setdefault(_MODE, flag.name) != flag.name:
        raise click.UsageError("--quiet and --verbose contradict each other. Give one.")


def start_clock() -> None:
    """Record the time at which the command started, for `time_taken` and the progress line."""
    click.get_current_context().meta[_STARTED] = time.monotonic()


def time_taken() -> str:
    """Return the time since `start_clock` in words, such as ``4.2 s`` or ``3 min 5 s``."""
    seconds = time.monotonic() - click.get_current_context().meta[_STARTED]
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def show_start() -> None:
    """Show a status line during the slow imports, unless --quiet or --verbose is given."""
    if _mode() is None:
        error_stream().show_status("[0:00] Starting")


def say(text: str) -> None:
    """Print a line of the results to stdout, unless --quiet is given."""
    if _mode() != _QUIET:
        click.echo(one_line(text))


def note(text: str) -> None:
    """Print a remark to stderr, unless --quiet is given."""
    if _mode() != _QUIET:
        click.echo(one_line(text), err=True)


def warn(text: str) -> None:
    """Print a warning to stderr, even with --quiet."""
    click.echo(f"Warning: {one_line(text)}", err=True)


@contextmanager
def log_display(n_subjects: int, units: str = "subjects") -> Iterator[list[logging.Handler]]:
    """Yield the handlers that show Nipype's log on the terminal, as progress and warnings.

    `n_subjects` is 0 outside a study, and `units` is the plural noun by which they are counted.
    """
    if _mode() == _QUIET:
        yield [_WarningHandler()]
        return
    started = click.get_current_context().meta[_STARTED]
    progress = Progress(error_stream(), n_subjects, started)
    progress.units = units
    handlers: list[logging.Handler] = [progress, _WarningHandler()]
    if _mode() == _VERBOSE:
        progress.uses_status_line = False
        progress.addFilter(lambda record: n_subjects > 0 and "event" in vars(record))
        handlers[1] = logging.StreamHandler(error_stream())
        handlers[1].setFormatter(logging.Formatter(LOG_FORMAT))
    progress.addFilter(_as_progress)
    with progress.ticking():
        yield handlers


class _WarningHandler(logging.Handler):
    """A log handler that prints each warning of this package once.

    It skips the warnings that a fit stores in its summary. The command prints those from the
    summary at the end, so that they also appear when the fit comes from the cache.
    """

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        is_ours = (
            record.name in (_INTERFACE_LOGGER, _NODE_LOGGER) and record.levelno == logging.WARNING
        )
        if is_ours and "is_stored" not in vars(record) and record.getMessage() not in self._seen:
            self._seen.add(record.getMessage())
            warn(record.getMessage())


def _as_progress(record: logging.LogRecord) -> bool:
    """Filter the log for the progress line: return whether `record` is a progress message.

    A record from an interface also gets the event `WORKING`, which says that its node still runs.
    """
    if record.name == _INTERFACE_LOGGER:
        record.event = WORKING
    return record.name in (_INTERFACE_LOGGER, _NODE_LOGGER) and record.levelno == logging.INFO


def _mode() -> str | None:
    """Return ``quiet`` or ``verbose`` if the running command has that flag, and else None."""
    return click.get_current_context().meta.get(_MODE)
