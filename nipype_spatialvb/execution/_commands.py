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
"""How the commands say that the controller is down or too busy."""

_TIMEOUT = 180  # sbatch itself tries a full queue for two minutes
_HIDING_JOBS = ("SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS")


class Rejected(Exception):
    """A SLURM command failed. The message is its own."""


def call(
    command: list[str],
    environment: Mapping[str, str],
    overhear: Callable[[str], None] = lambda complaint: None,
) -> tuple[str, str]:
    """Its output and its complaints. `overhear` gets those of a command that takes its time."""
    name, pipe, deadline = command[0], subprocess.PIPE, time.monotonic() + _TIMEOUT
    try:
        process = subprocess.Popen(command, stdout=pipe, stderr=pipe, env=environment)
    except OSError as error:
        raise Rejected(f"{name}: {error.strerror}") from None
    with process:
        try:
            while time.monotonic() < deadline:
                try:
                    output, complaint = process.communicate(timeout=1)
                    break
                except subprocess.TimeoutExpired as so_far:
                    overhear(_one_line(so_far.stderr or b""))
            else:
                raise Rejected(f"{name} did not answer in {_TIMEOUT} s")
        finally:
            process.kill()
    if process.returncode:
        raise Rejected(_one_line(complaint) or f"{name} failed without a word")
    return os.fsdecode(output), _one_line(complaint)


def squeue(cluster: str, *options: str) -> str:
    """All of this user's jobs, in one query however many there are."""
    everything = ["--all", "--states=all", f"--user={os.getuid()}"]
    output, complaint = call(["squeue", *everything, *options, *_on(cluster)], _without_filters())
    if OUTAGE.search(complaint) and not re.search(r"^\d", output, re.M):
        raise Rejected(complaint)
    return output


def scancel(cluster: str, numbers: list[str]) -> None:
    call(["scancel", "--quiet", *_on(cluster), *numbers], _without_filters())


def as_typed(name: str, cluster: str, *words: str) -> str:
    """A command for the user's shell, which reaches that cluster and no other."""
    is_diverted = not cluster and "SLURM_CLUSTERS" in os.environ
    prefix = ["env", "-u", "SLURM_CLUSTERS"] if is_diverted else []
    return shlex.join([*prefix, name, *_on(cluster), *words])


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _without_filters() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(_HIDING_JOBS)}


def _one_line(text: bytes) -> str:
    return " ".join(text.decode(errors="replace").split())
