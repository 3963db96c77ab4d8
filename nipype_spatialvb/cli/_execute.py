"""Run a workflow: progress on the terminal, Nipype's log in a file, and plain errors."""

import logging
import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from .._errors import ConvergenceWarning, InputError

LOG_NAME = "nipype.log"
_INPUT_ERROR = re.compile(r"(.*)\nAn exception of type InputError occurred", re.DOTALL)


@dataclass(frozen=True)
class Execution:
    out: Path
    plugin: str
    n_procs: int
    work_dir: Path | None
    verbose: bool


def execute(workflow: Any, execution: Execution) -> None:
    """Bad input raises InputError and writes nothing to the output folder."""
    from ..io._atomic import copy_file
    from ..io._publish import check_writable

    if execution.work_dir:
        check_writable(execution.work_dir)
    failed: list[Any] = []

    def note_failure(node: Any, status: str) -> None:
        if status == "exception":
            failed.append(node)

    with TemporaryDirectory(prefix="spatialvb-") as temporary:
        scratch = Path(temporary)
        workflow.base_dir = str((execution.work_dir or scratch).absolute())
        workflow.config["execution"] = {
            "crashdump_dir": str(scratch / "crash"),
            "crashfile_format": "txt",
            "stop_on_first_crash": True,
            "create_report": False,
            "poll_sleep_duration": 0.1,
        }
        arguments = {"n_procs": execution.n_procs, "status_callback": note_failure}
        try:
            with _logging_to(scratch / LOG_NAME, execution.verbose):
                workflow.run(execution.plugin, arguments)
        except Exception as error:
            if message := next(filter(None, map(_input_error, failed)), None):
                raise InputError(message) from None
            raise _failure(error, scratch, execution.out) from None
        copy_file(scratch / LOG_NAME, execution.out / LOG_NAME)


def _input_error(node: Any) -> str | None:
    """Nipype keeps only the text of an exception, whichever process raised it."""
    try:
        match = _INPUT_ERROR.match(node.result.runtime.traceback_args[0])
    except (AttributeError, OSError):
        return None
    return match[1] if match else None


def _failure(error: Exception, scratch: Path, out: Path) -> click.ClickException:
    cause = (str(error).strip().splitlines() or [repr(error)])[-1].strip()
    try:
        out.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(scratch / LOG_NAME, out / "failure.log")
    except OSError:
        return click.ClickException(f"The workflow failed: {cause}")
    return click.ClickException(f"The workflow failed: {cause}\nDetails: {out / 'failure.log'}")


@contextmanager
def _logging_to(path: Path, verbose: bool) -> Iterator[None]:
    from ..interfaces._base import logger

    to_file = logging.FileHandler(path, encoding="utf-8", errors="replace")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s: %(message)s"))
    progress = logging.StreamHandler(sys.stderr)
    if not verbose:
        # Warnings come in the closing summary, where a cached fit repeats them too.
        progress.addFilter(lambda item: item.name == logger.name and item.levelno == logging.INFO)
    nipype = logging.getLogger("nipype")
    handlers, nipype.handlers = nipype.handlers, [to_file, progress]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield
    finally:
        nipype.handlers = handlers
        to_file.close()
