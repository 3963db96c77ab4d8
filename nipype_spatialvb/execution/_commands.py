"""Calls of SLURM's commands. No text passes through a shell unquoted."""

import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable, Mapping

OUTAGE = re.compile(
    r"timed out|did not answer|Unable to contact|(connection|send|receive|shutdown) failure"
    r"|Zero Bytes|zero length message|Connection (refused|reset)|Transport endpoint|standby mode"
    r"|Unexpected message|Interrupted system call|not available at the moment",
    re.I,
)
"""Matches the errors by which SLURM says that its controller is down or too busy."""

_TIMEOUT = 180  # sbatch itself tries a full queue for two minutes
_HIDING_JOBS = ("SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS")
"""The prefixes of the environment variables that could hide jobs from squeue or scancel."""


class SlurmCommandError(Exception):
    """A SLURM command failed. The message is its stderr, or else says what happened."""


def call(
    command: list[str],
    environment: Mapping[str, str],
    on_stderr: Callable[[str], None] = lambda text: None,
) -> tuple[str, str]:
    """Run `command` in `environment`, and return its stdout, and its stderr as one line.

    While it runs, `on_stderr` is called each second with its stderr so far. It raises
    `SlurmCommandError` if the command cannot start, fails or does not end in time.
    """
    name, pipe, deadline = command[0], subprocess.PIPE, time.monotonic() + _TIMEOUT
    try:
        process = subprocess.Popen(command, stdout=pipe, stderr=pipe, env=environment)
    except OSError as error:
        raise SlurmCommandError(f"{name}: {error.strerror}") from None
    with process:
        try:
            while time.monotonic() < deadline:
                try:
                    output, stderr = process.communicate(timeout=1)
                    break
                except subprocess.TimeoutExpired as so_far:
                    on_stderr(_one_line(so_far.stderr or b""))
            else:
                raise SlurmCommandError(f"{name} did not answer in {_TIMEOUT} s")
        finally:
            process.kill()
    if process.returncode:
        raise SlurmCommandError(_one_line(stderr) or f"{name} failed without a word")
    return os.fsdecode(output), _one_line(stderr)


def squeue(cluster: str, *options: str) -> str:
    """Return squeue's listing of all this user's jobs on `cluster`, from a single query.

    An empty `cluster` means the local one. It raises `SlurmCommandError` if the controller does not
    answer.
    """
    everything = ["--all", "--states=all", f"--user={os.getuid()}"]
    output, stderr = call(
        ["squeue", *everything, *options, *_cluster_option(cluster)], _without_filters()
    )
    if OUTAGE.search(stderr) and not re.search(r"^\d", output, re.M):
        raise SlurmCommandError(stderr)
    return output


def scancel(cluster: str, numbers: list[str]) -> None:
    """Cancel the jobs with these `numbers` on `cluster`, or raise `SlurmCommandError`."""
    call(["scancel", "--quiet", *_cluster_option(cluster), *numbers], _without_filters())


def shell_command(name: str, cluster: str, *words: str) -> str:
    """Return the command `name` as text for the user's shell, to reach `cluster` and no other."""
    is_diverted = not cluster and "SLURM_CLUSTERS" in os.environ
    prefix = ["env", "-u", "SLURM_CLUSTERS"] if is_diverted else []
    return shlex.join([*prefix, name, *_cluster_option(cluster), *words])


def _cluster_option(cluster: str) -> list[str]:
    """Return the option that names `cluster`, or no option for the local one."""
    return [f"--clusters={cluster}"] if cluster else []


def _without_filters() -> dict[str, str]:
    """Return the environment without the variables that could hide jobs from a command."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_HIDING_JOBS)}


def _one_line(text: bytes) -> str:
    """Decode `text`, and replace each run of white space with one space."""
    return " ".join(text.decode(errors="replace").split())
