"""Jobs in SLURM's queue. No text passes through a shell unquoted."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from nipype import Node
from nipype.utils.filemanip import savepkl

from .._errors import InputError
from ..console import STARTED, WORKING
from ..io.files import write_bytes
from ._failures import announce, logger, subject_of

NODE_FILE, OUTCOME_FILE, _ID_FILE, _LOG_FILE = "node.pklz", "outcome.txt", "id.txt", "log.txt"
_SECONDS_BETWEEN_QUERIES, _LONGEST_SILENCE, _COMMAND_TIMEOUT, _CANCEL_TIMEOUT = 5, 600, 120, 30
_PROGRESS, _LOG_TAIL_BYTES = re.compile(r"(Fitting: .*)\n"), 2048
_ENDINGS = {
    "CANCELLED": "was cancelled",
    "TIMEOUT": "ran out of time. Raise --time-limit",
    "OUT_OF_MEMORY": "ran out of memory. Give a higher --mem in --sbatch-args",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "PREEMPTED": "was preempted",
    "DEADLINE": "missed its deadline",
    "FAILED": "was killed, or could not start. It needs this Python and this working folder",
    "COMPLETED": "left no result. The compute nodes must share the working folder",
}
_HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|MaxMemPerLimit"
    r"|DependencyNeverSatisfied|Max\w+Per(Job|Node)|launch failed"
)
_USUAL_REASONS = ("None", "Priority", "Resources", "Dependency", "BeginTime", "Prolog")


class Rejected(Exception):
    """A SLURM command failed. The message is its own."""


@dataclass(eq=False)
class Job:
    number: str
    cluster: str
    folder: Path
    node: Node | None = None
    news: str = ""
    submitted: float = field(default_factory=time.monotonic)
    ended: float | None = None
    reasons: set[str] = field(default_factory=lambda: set(_USUAL_REASONS))
    """Why it waits, so far as that has been told."""


class Queue:
    def __init__(self, template: str, arguments: str, patience: float) -> None:
        """`patience` is how many seconds a shared file system may take to show a result."""
        self._template, self._arguments, self._patience = template, _words(arguments), patience
        self._open: set[Job] = set()
        self._states: dict[tuple[str, str], tuple[str, str]] = {}
        self._asked = self._answered = time.monotonic()

    def submit(self, node: Node, updatehash: bool, after: Sequence[Job] = ()) -> Job:
        folder = _job_folder(node)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        own = _words(node.plugin_args.get("sbatch_args", ""))
        savepkl(str(folder / NODE_FILE), (node, updatehash))
        command = shlex.join([sys.executable, "-m", f"{__package__}._job", str(folder)])
        script = f"{self._template.rstrip()}\nexport NIPYPE_NO_ET=1\nexec {command}\n"
        write_bytes(folder / "job.sh", os.fsencode(script))
        # SLURM expands % in the log's name, unless that holds a backslash.
        log = str(folder / _LOG_FILE)
        log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
        words = [f"--job-name={'.'.join(filter(None, (node.name, subject_of(node))))}"]
        words += [f"--output={log}", *own]
        if not node.plugin_args.get("overwrite"):
            if any(word.startswith("--mem-per-cpu") for word in self._arguments):
                words = [word for word in words if not word.startswith("--mem=")]
            words += self._arguments
        if after:
            numbers = ":".join(job.number for job in after)
            words += [f"--dependency=afterok:{numbers}", "--kill-on-invalid-dep=yes"]
        answer = _call("sbatch", "--parsable", *words, str(folder / "job.sh"))
        if not (match := re.search(r"^(\d+)(?:;(\S+))?$", answer, re.M)):
            raise Rejected(f"sbatch gave no job number, but {answer.strip()!r}")
        job = Job(match[1], match[2] or "", folder, node)
        self._open.add(job)
        write_bytes(folder / _ID_FILE, f"{job.number};{job.cluster}".encode())
        announce(node, STARTED, f"submitted as job {job.number}")
        return job

    def outcome(self, job: Job) -> str | None:
        """As for `run_node`, or None while the job waits or runs."""
        if (job.folder / OUTCOME_FILE).exists():
            self._close(job)
            return (job.folder / OUTCOME_FILE).read_text(encoding="utf-8")
        if not (fault := self._fault(job)):
            return None
        self.cancel([job])
        log = job.folder / _LOG_FILE
        return f"SLURM job {job.number} {fault}." + (f" Its log: {log}" if log.exists() else "")

    def cancel(self, jobs: Iterable[Job]) -> None:
        """Their records stay, so that no rerun starts while they are still ending."""
        jobs = list(jobs)
        self._open -= set(jobs)
        for cluster in {job.cluster for job in jobs}:
            numbers = [job.number for job in jobs if job.cluster == cluster]
            try:
                _call("scancel", "--quiet", *_on(cluster), *numbers)
            except Rejected as error:
                logger.info("Could not cancel the jobs %s: %s", " ".join(numbers), error)

    def cancel_all(self) -> None:
        jobs, deadline = list(self._open), time.monotonic() + _CANCEL_TIMEOUT
        self.cancel(jobs)
        with suppress(Rejected):
            while _active(jobs) and time.monotonic() < deadline:
                time.sleep(0.5)

    def _close(self, job: Job) -> None:
        self._open.discard(job)
        (job.folder / _ID_FILE).unlink(missing_ok=True)

    def _announce_news(self) -> None:
        for job in self._open:
            if self._states.get((job.cluster, job.number), ("",))[0] == "RUNNING":
                news = _last_progress(job.folder / _LOG_FILE) or f"running as job {job.number}"
                if news != job.news:
                    job.news = news
                    announce(job.node, WORKING, news)

    def _fault(self, job: Job) -> str | None:
        now = time.monotonic()
        if now - self._asked >= _SECONDS_BETWEEN_QUERIES:
            self._asked = now
            try:
                self._states, self._answered = _states(self._open), now
            except Rejected as error:
                logger.warning("squeue failed: %s", error)
            self._announce_news()
        if self._asked - max(self._answered, job.submitted) > _LONGEST_SILENCE:
            return f"cannot be followed: squeue has failed for {_LONGEST_SILENCE // 60} minutes"
        if self._answered < job.submitted:
            return None
        state, reason = self._states.get((job.cluster, job.number), ("", ""))
        if state == "PENDING" and _HOPELESS.search(reason):
            return f"could never start ({reason}). Check --partition, --account and --time-limit"
        if state == "PENDING" and reason not in job.reasons:
            job.reasons.add(reason)
            logger.info("Job %s is waiting: %s", job.number, reason)
        if state and state not in _ENDINGS:
            job.ended = None
            return None
        job.ended = job.ended or now
        if state in ("", "COMPLETED", "FAILED") and now - job.ended < self._patience:
            return None
        return _ENDINGS.get(state, "left the queue without a result")


def check_no_jobs_left(nodes: Iterable[Node]) -> None:
    """The jobs of a command that was killed go on, and would write beside ours."""
    paths = [path for node in nodes if (path := _job_folder(node) / _ID_FILE).exists()]
    jobs = [Job(*path.read_text().partition(";")[::2], path.parent) for path in paths]
    try:
        active = _active(jobs) if shutil.which("squeue") else []
    except Rejected as error:
        raise InputError(f"Jobs of an earlier command may be running, but {error}") from None
    if active:
        raise InputError(
            f"{active[0].folder.parent}: jobs of an earlier command are still in the queue. Wait "
            f"for them, or run: scancel {' '.join(job.number for job in active)}"
        )
    for path in paths:
        path.unlink(missing_ok=True)


def _last_progress(log: Path) -> str:
    with suppress(OSError, IndexError), log.open("rb") as stream:
        stream.seek(max(log.stat().st_size - _LOG_TAIL_BYTES, 0))
        return str(_PROGRESS.findall(stream.read().decode(errors="replace"))[-1])
    return ""


def _job_folder(node: Node) -> Path:
    """Beside the node's own, which Nipype empties."""
    return Path(f"{node.output_dir()}.job")


def _active(jobs: Sequence[Job]) -> list[Job]:
    going = {key for key, (state, _) in _states(jobs).items() if state not in _ENDINGS}
    return [job for job in jobs if (job.cluster, job.number) in going]


def _states(jobs: Iterable[Job]) -> dict[tuple[str, str], tuple[str, str]]:
    """State and reason, by cluster and number, in one query however many jobs there are."""
    options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r"]
    return {
        (cluster, number): (state, reason)
        for cluster in {job.cluster for job in jobs}
        for number, state, reason in re.findall(
            r"^(\d+)\|(\w+)\|(.*)$", _call("squeue", *options, *_on(cluster)), re.M
        )
    }


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _words(arguments: str) -> list[str]:
    try:
        return shlex.split(arguments)
    except ValueError as error:
        raise InputError(f"The sbatch arguments {arguments!r} cannot be read: {error}.") from None


def _call(*command: str) -> str:
    # A user's defaults for these two would hide jobs from us.
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command, capture_output=True, errors="replace", env=settings, timeout=_COMMAND_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        raise Rejected(f"{command[0]} did not answer in {_COMMAND_TIMEOUT} s") from None
    except OSError as error:
        raise Rejected(f"{command[0]}: {error.strerror}") from None
    if done.returncode:
        raise Rejected(" ".join(done.stderr.split()) or f"{command[0]} failed without a word")
    return done.stdout
