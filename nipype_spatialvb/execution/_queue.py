"""Follow our jobs through SLURM's queue.

A job writes its *outcome* to its folder: a traceback, or nothing after success. Its *result* is
Nipype's pickle in the node's folder. Its *id file* has its number and cluster, by which a later
command finds the jobs that an earlier one left in the queue.
"""

import re
import shutil
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path

from nipype import Node

from .._errors import InputError
from ..console import STARTED, WORKING
from ..io.files import write_bytes
from ._commands import SlurmCommandError, scancel, shell_command, squeue
from ._failures import announce, logger
from ._files import ID_FILE, LOG_FILE, OUTCOME_FILE, is_visible, job_folder, result_file
from ._states import ENDINGS, MAY_BE_REQUEUED, WaitReason, why_waiting
from ._submission import AcceptedJob, Submission, Submitter

_SECONDS_BETWEEN_QUERIES, _SECONDS_TO_REQUEUE, _CANCEL_TIMEOUT = 5, 30, 30
_PROGRESS, _LOG_TAIL_BYTES = re.compile(r"(Fitting: .*)\n"), 2048


@dataclass(eq=False)
class SlurmJob:
    """A job that SLURM has accepted, and what was last learnt of it."""

    number: str
    cluster: str
    """The name of its cluster, or empty for the local one."""
    folder: Path
    """The folder with its script, log and outcome."""
    node: Node | None = None
    """The node that it runs, or None for a job of an earlier command."""
    status_text: str = ""
    """The last message that was logged on its progress."""
    state: str | None = None
    """Its state code: None until squeue has answered, and empty if squeue does not list it."""
    reason: str = ""
    """The reason code that squeue gave with that state."""
    since: float = 0
    """The monotonic time of the first answer with this state and reason."""
    lasted: float = 0
    """The seconds between the first and the last answer with this state and reason."""
    finished: float | None = None
    """The monotonic time at which its outcome file was first seen."""
    warned_of: set[WaitReason] = field(default_factory=set)
    """The causes of its waiting that have been considered for a warning."""

    @property
    def wait(self) -> WaitReason | None:
        """Why the job is waiting, or None if there is nothing to explain."""
        return why_waiting(self.state or "", self.reason)

    @property
    def code(self) -> str:
        """The code to show the user: the reason of a pending job, and else the state."""
        return self.reason if self.state == "PENDING" else self.state or ""

    def note(self, state: str, reason: str) -> None:
        """Take in an answer of squeue, and update how long this state and reason have lasted."""
        if state == self.state == "PENDING" and reason == "None":
            return  # any reason may read so between two passes of the scheduler
        now = time.monotonic()
        if (state, reason) != (self.state, self.reason):
            self.state, self.reason, self.since = state, reason, now
        self.lasted = now - self.since


class JobQueue:
    """Submits our jobs, follows them with squeue, explains their waits, and cancels them.

    `result_timeout` is how many seconds a shared file system may take to show a result.
    """

    def __init__(self, submitter: Submitter, result_timeout: float) -> None:
        self._submitter, self._result_timeout = submitter, result_timeout
        self._open: list[SlurmJob] = []
        self._unsent: set[Submission] = set()
        self._silent_clusters: set[str] = set()
        self._warned_of: set[WaitReason] = set()
        self._asked = time.monotonic()

    def submit(self, submission: Submission, after: Sequence[SlurmJob] = ()) -> SlurmJob | None:
        """Try to queue `submission`, to start once the jobs `after` have succeeded.

        It returns the job, or None if the caller must try again later, and raises
        `SlurmCommandError` if SLURM will not take it.
        """
        self._unsent.add(submission)
        numbers = [job.number for job in after]
        if not (accepted := self._submitter.attempt(submission, numbers, len(self._open))):
            return None
        job = self._follow(submission, accepted)
        announce(job.node, STARTED, f"submitted as job {job.number}")
        return job

    def outcome(self, job: SlurmJob) -> str | None:
        """Return the job's fault, an empty string if it succeeded, or None while it waits or runs.

        A pending job that can never start is cancelled.
        """
        if is_visible(job.folder / OUTCOME_FILE):
            return self._collect(job)
        self._refresh()
        if not (fault := self._fault(job)) or is_visible(job.folder / OUTCOME_FILE):
            return None
        if job.state == "PENDING":
            self.cancel([job])
        else:
            self._open.remove(job)
        log = job.folder / LOG_FILE
        return f"SLURM job {job.number} {fault}." + (f" Its log: {log}" if log.exists() else "")

    def cancel(self, jobs: Iterable[SlurmJob]) -> bool:
        """Cancel `jobs`, and return whether scancel succeeded. If not, warn the user.

        Their id files stay, so that no rerun starts while they are still ending.
        """
        jobs, is_done = list(jobs), True
        self._open = [job for job in self._open if job not in jobs]
        for cluster, numbers in _by_cluster(jobs).items():
            try:
                scancel(cluster, numbers)
            except SlurmCommandError as error:
                advice, is_done = shell_command("scancel", cluster, *numbers), False
                logger.warning("Jobs could not be cancelled (%s). Run: %s", error, advice)
        return is_done

    def cancel_all(self) -> None:
        """Cancel all our jobs, also those whose submission is in doubt, and briefly await them."""
        for submission in [unsent for unsent in self._unsent if unsent.is_in_doubt]:
            try:
                if accepted := submission.find():
                    self._follow(submission, accepted)
            except SlurmCommandError:
                submission.withdraw()
        jobs, deadline = list(self._open), time.monotonic() + _CANCEL_TIMEOUT
        if self.cancel(jobs):
            with suppress(SlurmCommandError):
                while _active(jobs) and time.monotonic() < deadline:
                    time.sleep(0.5)

    def _follow(self, submission: Submission, accepted: AcceptedJob) -> SlurmJob:
        """Start to follow the job of an accepted `submission`, and write its id file."""
        job = SlurmJob(*accepted, submission.folder, submission.node)
        self._open.append(job)
        self._unsent.discard(submission)
        write_bytes(job.folder / ID_FILE, f"{job.number};{job.cluster}".encode())
        return job

    def _collect(self, job: SlurmJob) -> str | None:
        """Return the outcome that `job` wrote, or None while its result is not yet visible.

        The node's result is in another folder, which may lag behind that of the job.
        """
        fault = (job.folder / OUTCOME_FILE).read_text(encoding="utf-8")
        job.finished = job.finished or time.monotonic()
        may_wait = not fault and time.monotonic() - job.finished < self._result_timeout
        if may_wait and not is_visible(result_file(job.node)):
            return None
        self._open.remove(job)
        (job.folder / ID_FILE).unlink(missing_ok=True)
        return fault

    def _refresh(self) -> None:
        """Update the states of our jobs from squeue, unless it was asked a moment ago."""
        if time.monotonic() - self._asked < _SECONDS_BETWEEN_QUERIES:
            return
        for cluster in _by_cluster(self._open):
            try:
                states = _states(cluster)
            except SlurmCommandError as error:
                if cluster not in self._silent_clusters:
                    logger.warning("squeue failed (%s). The jobs go on, and are awaited.", error)
                self._silent_clusters.add(cluster)
                continue
            self._silent_clusters.discard(cluster)
            jobs = [job for job in self._open if job.cluster == cluster]
            for job in jobs:
                job.note(*states.get(job.number, ("", "")))
                _announce_status(job)
            self._warn_of_waits(jobs)
        self._asked = time.monotonic()

    def _warn_of_waits(self, jobs: list[SlurmJob]) -> None:
        """Warn of unusual waits: once for each cause, but of every job that needs a release."""
        waiting: dict[WaitReason, list[SlurmJob]] = {}
        for job in jobs:
            if (wait := job.wait) and not wait.is_usual and wait not in job.warned_of:
                job.warned_of.add(wait)
                waiting.setdefault(wait, []).append(job)
        for wait, alike in waiting.items():
            if wait.needs_release or wait not in self._warned_of:
                self._warned_of.add(wait)
                logger.warning("%s", _warning(wait, alike))

    def _fault(self, job: SlurmJob) -> str | None:
        """Return the words for why `job` will give no result, or None if it still may.

        It judges by how long squeue's answers have shown the job's state, so a time in which squeue
        did not answer cannot fail a job.
        """
        if job.state == "" or job.state in ENDINGS:
            delay = self._result_timeout if job.state in ("", "COMPLETED", "FAILED") else 0
            if job.lasted >= (_SECONDS_TO_REQUEUE if job.state in MAY_BE_REQUEUED else delay):
                return ENDINGS.get(job.state, "left the queue without a result")
        elif (wait := job.wait) and job.lasted >= wait.give_up_after:
            cause = f"could never start, and was cancelled: {wait.cause} ({job.code})"
            return ". ".join(filter(None, (cause, wait.remedy)))
        return None


def check_no_jobs_left(nodes: Iterable[Node]) -> None:
    """Raise InputError if jobs of an earlier command for these `nodes` may still be queued.

    The jobs of a command that was killed go on, and would write beside ours. If there are none,
    their id files are removed.
    """
    paths = [path for node in nodes if (path := job_folder(node) / ID_FILE).exists()]
    jobs = [SlurmJob(*path.read_text().strip().partition(";")[::2], path.parent) for path in paths]
    try:
        active = _active(jobs) if shutil.which("squeue") else []
    except SlurmCommandError as error:
        raise InputError(f"Jobs of an earlier command may be running, but {error}") from None
    if active:
        advice = [
            shell_command("scancel", cluster, *numbers)
            for cluster, numbers in _by_cluster(active).items()
        ]
        raise InputError(
            f"{active[0].folder.parent}: jobs of an earlier command are still in the queue. Wait "
            f"for them, or run: {'; '.join(advice)}"
        )
    for path in paths:
        path.unlink(missing_ok=True)


def _warning(wait: WaitReason, jobs: list[SlurmJob]) -> str:
    """Return the warning that `jobs` are waiting for this cause, with what the user can do."""
    first, numbers = jobs[0], ",".join(job.number for job in jobs)
    others = f", like {len(jobs) - 1} more" if len(jobs) > 1 else ""
    sentences = [f"Job {first.number} is waiting{others}: {wait.cause} ({first.code})", wait.remedy]
    if isfinite(wait.give_up_after):
        sentences.append("It is cancelled if this lasts")
    elif wait.remedy:
        sentences.append("It stays in the queue until this changes or you press Ctrl-C")
    text = " ".join(f"{sentence}." for sentence in sentences if sentence)
    if wait.needs_release:
        return (
            f"{text} To go on, run: {shell_command('scontrol', first.cluster, 'release', numbers)}"
        )
    return text


def _announce_status(job: SlurmJob) -> None:
    """Log the progress of a running `job`, or why it waits, if that has changed."""
    status_text = job.status_text
    if job.state == "RUNNING":
        status_text = _last_progress(job.folder / LOG_FILE) or f"running as job {job.number}"
    elif wait := job.wait:
        status_text = f"waiting as job {job.number}: {wait.cause} ({job.code})"
    if status_text != job.status_text:
        job.status_text = status_text
        announce(job.node, WORKING, status_text)


def _last_progress(log: Path) -> str:
    """Return the last line on a fit's progress near the end of `log`, or an empty string."""
    with suppress(OSError, IndexError), log.open("rb") as stream:
        stream.seek(max(log.stat().st_size - _LOG_TAIL_BYTES, 0))
        return str(_PROGRESS.findall(stream.read().decode(errors="replace"))[-1])
    return ""


def _by_cluster(jobs: Iterable[SlurmJob]) -> dict[str, list[str]]:
    """Return the numbers of `jobs` by cluster, in rising order."""
    numbers: dict[str, list[str]] = {}
    for job in sorted(jobs, key=lambda job: (len(job.number), job.number)):
        numbers.setdefault(job.cluster, []).append(job.number)
    return numbers


def _active(jobs: Sequence[SlurmJob]) -> list[SlurmJob]:
    """Return those of `jobs` that squeue lists as not yet ended."""
    going = {
        (cluster, number)
        for cluster in _by_cluster(jobs)
        for number, (state, _) in _states(cluster).items()
        if state not in ENDINGS
    }
    return [job for job in jobs if (job.cluster, job.number) in going]


def _states(cluster: str) -> dict[str, tuple[str, str]]:
    """Return the state and the reason of each of this user's jobs on `cluster`, by its number."""
    listing = squeue(cluster, "--noheader", "--format=%i|%T|%r")
    rows = re.findall(r"^(\d+)\|(\w+)\|(.*)$", listing, re.M)
    rows.sort(key=lambda row: row[1] != "REVOKED")  # a federation also lists the copy that runs
    return {number: (state, reason) for number, state, reason in rows}
