"""Get a job into SLURM's queue exactly once, despite temporary limits and lost answers.

A submission is *in doubt* when sbatch gave no answer, so that SLURM may or may not have the job.
"""

import os
import re
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from nipype import Node
from nipype.utils.filemanip import savepkl

from ..io.files import write_bytes
from ._commands import OUTAGE, SlurmCommandError, call, squeue
from ._failures import logger, subject_of
from ._files import LOG_FILE, NODE_FILE, OUTCOME_FILE, is_visible, job_folder
from ._request import SbatchRequest
from ._states import ENDINGS

_FULL = re.compile(
    r"(Max|Grp)SubmitJob|(QOS|Association)JobLimit|temporarily (unable|unavailable|disabled)"
    r"|queue full|create job record|nodes are busy"
)
"""Matches the refusals of sbatch that end once the queue has room."""
# These refusals may be temporary or final. The first is unclear only if no limit is named with it.
_UNCLEAR = re.compile(
    r"^(?!.*(QOS|Assoc)(Max|Min|Grp)|.*Max\w+Per).*violates accounting|can't be reached now"
    r"|to database|authentication|dependency problem|inactive or drain|submissions disabled"
)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_WAIT, _RETRIES_IF_UNCLEAR = 2.0, 30.0, 3600, 2


class AcceptedJob(NamedTuple):
    """The `number` and `cluster` of a job that SLURM has accepted."""

    number: str
    cluster: str


class Submission:
    """A node on its way into the queue. Making one pickles the node into a fresh job folder.

    `refusal` is sbatch's last error, and `n_tries` counts the attempts.
    """

    def __init__(self, node: Node, updatehash: bool, request: SbatchRequest) -> None:
        self.node, self.folder, self._request = node, job_folder(node), request
        self.refusal, self.n_tries = "", 0
        self.is_in_doubt = False
        """Whether SLURM may have taken the job, although sbatch did not say so."""
        self._script = self.folder / "job.sh"
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        savepkl(str(self.folder / NODE_FILE), (node, updatehash))

    def send(self, after: Sequence[str], on_stderr: Callable[[str], None]) -> AcceptedJob:
        """Write the script and call sbatch once. Return the job, or raise `SlurmCommandError`.

        The job waits for those whose numbers are in `after`. `on_stderr` is as for `call`.
        """
        self._write_script()
        self.is_in_doubt = True
        try:
            answer, stderr = call(self._command(after), self._request.environment, on_stderr)
        except SlurmCommandError as error:
            self.is_in_doubt = bool(OUTAGE.search(str(error)))
            raise
        if match := re.search(r"^(\d+)(?:;(\S+))?$", answer, re.M):
            self.is_in_doubt = False
            return AcceptedJob(match[1], match[2] or self._request.clusters)
        if found := self.find():  # as after --quiet
            return found
        raise SlurmCommandError(f"sbatch gave no job number, but {answer.strip() or stderr!r}")

    def find(self) -> AcceptedJob | None:
        """Ask squeue whether SLURM took the job. Return it, or else withdraw it and return None.

        If squeue fails, this raises `SlurmCommandError` and the doubt remains.
        """
        cluster, found = self._request.clusters, []
        for line in squeue(cluster, "--format=%i|%T|%o").splitlines():
            if line.startswith("CLUSTER: "):
                cluster = line.split()[1]
            elif (row := re.fullmatch(r"(\d+)\|(\w+)\|(.*)", line)) and row[3] == str(self._script):
                found.append((row[2] not in ENDINGS, int(row[1]), cluster))
        self.is_in_doubt = False
        if found:
            is_active, number, cluster = max(found)
            # One that ended without an outcome may be that of an earlier command.
            if is_active or is_visible(self.folder / OUTCOME_FILE):
                return AcceptedJob(str(number), cluster)
        self.withdraw()
        return None

    def withdraw(self) -> None:
        """Disable the script, so that the job does nothing should it turn up after all.

        The next attempt gets a script of another name.
        """
        with suppress(FileNotFoundError):
            self._script.rename(f"{self._script}.withdrawn")
        (self.folder / OUTCOME_FILE).unlink(missing_ok=True)  # of a job that SLURM has forgotten
        self._script, self.is_in_doubt = self.folder / f"job-{self.n_tries + 1}.sh", False

    def _write_script(self) -> None:
        """Write the job's script: the template, an exit if it is withdrawn, and the node's run."""
        lines = [
            self._request.template.rstrip(),
            f"if [ -e {shlex.quote(f'{self._script}.withdrawn')} ]; then exit 0; fi",
            shlex.join(["exec", sys.executable, "-m", "nipype_spatialvb._job", str(self.folder)]),
        ]
        write_bytes(self._script, os.fsencode("\n".join(lines) + "\n"))

    def _command(self, after: Sequence[str]) -> list[str]:
        """Return the sbatch command for a job that waits for the job numbers in `after`."""
        # SLURM expands % in the log's name, unless that holds a backslash.
        log = str(self.folder / LOG_FILE)
        log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
        name = ".".join(filter(None, (self.node.name, subject_of(self.node))))
        words = [f"--job-name={name}", f"--output={log}", *self._request.words]
        if after:
            words += [f"--dependency=afterok:{':'.join(after)}", "--kill-on-invalid-dep=yes"]
        return ["sbatch", "--parsable", *words, str(self._script)]


class Submitter:
    """Sends submissions, and decides whether and when to try a refused one again.

    After a temporary refusal all submissions wait, so that SLURM is not flooded. As in Nipype,
    `max_tries` counts the tries after the first, and `retry_timeout` is the pause in seconds.
    Without them the kind of refusal sets the limit, and the pause grows.
    """

    def __init__(self, max_tries: int | None, retry_timeout: float | None) -> None:
        self._max_tries, self._retry_timeout = max_tries, retry_timeout
        self._pause, self._not_before = _FIRST_PAUSE, 0.0
        self._refused_at: list[float] = []
        """The times of the refusals since a job of ours was last in the queue."""
        self._warned: set[str] = set()

    def attempt(
        self, submission: Submission, after: Sequence[str], n_queued: int
    ) -> AcceptedJob | None:
        """Return the accepted job, or None if `submission` is to be tried again later.

        It raises `SlurmCommandError` after a final refusal. `after` has the numbers of the jobs to
        wait for. `n_queued` counts our jobs in the queue, whose end may lift a limit.
        """
        if time.monotonic() < self._not_before:
            return None
        if n_queued:
            self._refused_at.clear()
        try:
            accepted = self._find_or_send(submission, after)
        except SlurmCommandError:
            if not submission.is_in_doubt and self._is_final(submission):
                advice = _advice(submission.refusal)
                raise SlurmCommandError(
                    ". ".join(filter(None, (submission.refusal, advice)))
                ) from None
            self._postpone(submission.refusal)
            return None
        self._pause, self._refused_at = _FIRST_PAUSE, []
        return accepted

    def _find_or_send(self, submission: Submission, after: Sequence[str]) -> AcceptedJob:
        """Return the job of an earlier attempt that is in doubt, or else send `submission`.

        Nothing is sent again, or given up, before squeue has been asked about a doubt.
        """
        if submission.is_in_doubt:
            try:
                if accepted := submission.find():
                    return accepted
            except SlurmCommandError:
                submission.n_tries += 1
                if self._is_final(submission):
                    submission.withdraw()
                raise
            if self._is_final(submission):
                raise SlurmCommandError(submission.refusal)
        submission.n_tries += 1
        try:
            return submission.send(after, self._warn_if_full)
        except SlurmCommandError as error:
            submission.refusal = str(error)
            raise

    def _is_final(self, submission: Submission) -> bool:
        """Return whether to give up `submission`, by its last refusal and the tries so far."""
        is_temporary = _FULL.search(submission.refusal) or OUTAGE.search(submission.refusal)
        if not (is_temporary or _UNCLEAR.search(submission.refusal)):
            return True
        if self._max_tries is not None:
            return submission.n_tries > self._max_tries
        if is_temporary and self._refused_at:
            return time.monotonic() - self._refused_at[0] > _LONGEST_WAIT
        return not is_temporary and len(self._refused_at) >= _RETRIES_IF_UNCLEAR

    def _postpone(self, refusal: str) -> None:
        """Warn of `refusal`, and hold back all submissions for a pause."""
        self._warn(refusal)
        self._refused_at.append(now := time.monotonic())
        pause = self._pause if self._retry_timeout is None else self._retry_timeout
        self._not_before, self._pause = now + pause, min(2 * self._pause, _LONGEST_PAUSE)

    def _warn_if_full(self, stderr: str) -> None:
        """Warn if sbatch, while it still runs, says on `stderr` that the queue is full."""
        if _FULL.search(stderr):
            self._warn(stderr)

    def _warn(self, refusal: str) -> None:
        """Warn that submitting waits because of `refusal`, once for each such text."""
        text = f"SLURM takes no job at present, so submitting waits and tries again ({refusal})."
        if refusal not in self._warned:
            self._warned.add(refusal)
            logger.warning("%s", f"{text} {_advice(refusal)}".rstrip())


def _advice(refusal: str) -> str:
    """Return the advice to lower --max-jobs if `refusal` is of a full queue, or an empty string."""
    is_limit = _FULL.search(refusal) or ("submit limit" in refusal and _UNCLEAR.search(refusal))
    advice = "A lower --max-jobs (max_jobs in Python) keeps within a limit on queued jobs."
    return advice if is_limit else ""
