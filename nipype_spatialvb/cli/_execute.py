"""Run a workflow: progress on the terminal, Nipype's log in a file, and plain errors."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from .._errors import ConvergenceWarning, InputError
from ._plugins import Execution


class _Interrupted(click.ClickException):
    exit_code = 128 + signal.SIGINT


def execute(workflow: Any, execution: Execution, log: Path | None = None) -> None:
    """Bad input raises InputError. A `log` is given for a study, which goes on past a failure."""
    from .._execution.failures import logger as of_nodes
    from ..interfaces._base import logger as of_interfaces
    from ..io._publish import check_writable

    if execution.work_dir:
        check_writable(execution.work_dir)
        workflow.base_dir = str(execution.work_dir.absolute())
    is_study, out = log is not None, workflow.output_dir
    with TemporaryDirectory(prefix="spatialvb-") as scratch:
        if workflow.base_dir is None and not execution.submits:
            workflow.base_dir = scratch
        workflow.config["execution"] = {
            "stop_on_first_crash": not is_study,
            "create_report": False,
            "poll_sleep_duration": 0.5 if execution.submits else 0.05,
            "job_finished_timeout": 30,
        }
        shown = {of_nodes.name} if is_study else {of_nodes.name, of_interfaces.name}
        written = Path(scratch, "log")
        try:
            with _logging_to(written, None if execution.verbose else shown), _interruptible():
                workflow.run(execution.plugin, execution.plugin_args)
        except InputError:
            raise
        except KeyboardInterrupt:
            raise _Interrupted("Interrupted. Give the same command again to finish.") from None
        except Exception as error:
            details = _keep_log(written, log or out / "failure.log")
            raise click.ClickException(f"{str(error).strip() or repr(error)}{details}") from None
        _keep_log(written, log or out / "nipype.log")


def _keep_log(source: Path, target: Path) -> str:
    """A line that says where it is. On a full disk, the cause matters more than the log."""
    from ..io._atomic import write_bytes

    with suppress(OSError):
        target.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(target, source.read_bytes())
        return f"\nDetails: {target}"
    return ""


@contextmanager
def _interruptible() -> Iterator[None]:
    """SLURM ends a job with SIGTERM, after which we should tidy up as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _logging_to(path: Path, shown: set[str] | None) -> Iterator[None]:
    """`shown` names the loggers whose progress reaches the terminal; None is for all they say."""
    to_file = logging.FileHandler(path, encoding="utf-8", errors="replace")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s: %(message)s"))
    progress = logging.StreamHandler(sys.stderr)
    if shown is not None:
        # Warnings come in the closing summary, where a cached fit repeats them too.
        progress.addFilter(lambda item: item.name in shown and item.levelno == logging.INFO)
    nipype = logging.getLogger("nipype")
    handlers, nipype.handlers = nipype.handlers, [to_file, progress]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield
    except Exception:
        nipype.exception("The workflow failed")
        raise
    finally:
        nipype.handlers = handlers
        to_file.close()
