"""Getting a job into the queue exactly once, past limits that clear and answers that are lost."""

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
from ._commands import OUTAGE, Rejected, call, squeue
from ._failures import logger, subject_of
from ._files import LOG_FILE, NODE_FILE, OUTCOME_FILE, is_visible, job_folder
from ._request import SbatchRequest
from ._states import ENDINGS

_FULL = re.compile(
    r"(Max|Grp)SubmitJob|(QOS|Association)JobLimit|temporarily (unable|unavailable|disabled)"
    r"|queue full|create job record|nodes are busy"
)
# SLURM says these both of what passes and of what does not. The first may follow a limit's name.
_UNCLEAR = re.compile(
    r"^(?!.*(QOS|Assoc)(Max|Min|Grp)|.*Max\w+Per).*violates accounting|can't be reached now"
    r"|to database|authentication|dependency problem|inactive or drain|submissions disabled"
)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_WAIT, _RETRIES_IF_UNCLEAR = 2.0, 30.0, 3600, 2


class Accepted(NamedTuple):
    number: str
    cluster: str


class Submission:
    """A node on its way into the queue."""

    def __init__(self, node: Node, updatehash: bool, request: SbatchRequest) -> None:
        self.node, self.folder, self._request = node, job_folder(node), request
        self.refusal, self.n_tries = "", 0
        self.is_in_doubt = False
        """SLURM may have taken the job, although sbatch did not say so."""
        self._script = self.folder / "job.sh"
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        savepkl(str(self.folder / NODE_FILE), (node, updatehash))

    def send(self, after: Sequence[str], overhear: Callable[[str], None]) -> Accepted:
        self._write_script()
        self.is_in_doubt = True
        try:
            answer, complaint = call(self._command(after), self._request.environment, overhear)
        except Rejected as error:
            self.is_in_doubt = bool(OUTAGE.search(str(error)))
            raise
        if match := re.search(r"^(\d+)(?:;(\S+))?$", answer, re.M):
            self.is_in_doubt = False
            return Accepted(match[1], match[2] or self._request.clusters)
        if found := self.find():  # as after --quiet
            return found
        raise Rejected(f"sbatch gave no job number, but {answer.strip() or complaint!r}")

    def find(self) -> Accepted | None:
        """Ends the doubt, or raises Rejected."""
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
                return Accepted(str(number), cluster)
        self.withdraw()
        return None

    def withdraw(self) -> None:
        """Should the job turn up after all, it ends without doing anything."""
        with suppress(FileNotFoundError):
            self._script.rename(f"{self._script}.withdrawn")
        (self.folder / OUTCOME_FILE).unlink(missing_ok=True)  # of a job that SLURM has forgotten
        self._script, self.is_in_doubt = self.folder / f"job-{self.n_tries + 1}.sh", False

    def _write_script(self) -> None:
        lines = [
            self._request.template.rstrip(),
            f"if [ -e {shlex.quote(f'{self._script}.withdrawn')} ]; then exit 0; fi",
            shlex.join(["exec", sys.executable, "-m", "nipype_spatialvb._job", str(self.folder)]),
        ]
        write_bytes(self._script, os.fsencode("\n".join(lines) + "\n"))

    def _command(self, after: Sequence[str]) -> list[str]:
        # SLURM expands % in the log's name, unless that holds a backslash.
        log = str(self.folder / LOG_FILE)
        log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
        name = ".".join(filter(None, (self.node.name, subject_of(self.node))))
        words = [f"--job-name={name}", f"--output={log}", *self._request.words]
        if after:
            words += [f"--dependency=afterok:{':'.join(after)}", "--kill-on-invalid-dep=yes"]
        return ["sbatch", "--parsable", *words, str(self._script)]


class Submitter:
    """After a refusal that may pass, all submissions wait, so that SLURM is not flooded."""

    def __init__(self, max_tries: int | None, retry_timeout: float | None) -> None:
        """As in Nipype, `max_tries` counts the tries after the first."""
        self._max_tries, self._retry_timeout = max_tries, retry_timeout
        self._pause, self._not_before = _FIRST_PAUSE, 0.0
        self._refused_at: list[float] = []
        """Since the last job of ours was in the queue."""
        self._warned: set[str] = set()

    def attempt(
        self, submission: Submission, after: Sequence[str], n_queued: int
    ) -> Accepted | None:
        """None if it is to be tried again. Raises Rejected if not."""
        if time.monotonic() < self._not_before:
            return None
        if n_queued:
            self._refused_at.clear()
        try:
            accepted = self._find_or_send(submission, after)
        except Rejected:
            if not submission.is_in_doubt and self._is_final(submission):
                advice = _advice(submission.refusal)
                raise Rejected(". ".join(filter(None, (submission.refusal, advice)))) from None
            self._postpone(submission.refusal)
            return None
        self._pause, self._refused_at = _FIRST_PAUSE, []
        return accepted

    def _find_or_send(self, submission: Submission, after: Sequence[str]) -> Accepted:
        """Nothing is sent again, or given up, before squeue has been asked about a doubt."""
        if submission.is_in_doubt:
            try:
                if accepted := submission.find():
                    return accepted
            except Rejected:
                submission.n_tries += 1
                if self._is_final(submission):
                    submission.withdraw()
                raise
            if self._is_final(submission):
                raise Rejected(submission.refusal)
        submission.n_tries += 1
        try:
            return submission.send(after, self._overhear)
        except Rejected as error:
            submission.refusal = str(error)
            raise

    def _is_final(self, submission: Submission) -> bool:
        passes = _FULL.search(submission.refusal) or OUTAGE.search(submission.refusal)
        if not (passes or _UNCLEAR.search(submission.refusal)):
            return True
        if self._max_tries is not None:
            return submission.n_tries > self._max_tries
        if passes and self._refused_at:
            return time.monotonic() - self._refused_at[0] > _LONGEST_WAIT
        return not passes and len(self._refused_at) >= _RETRIES_IF_UNCLEAR

    def _postpone(self, refusal: str) -> None:
        self._warn(refusal)
        self._refused_at.append(now := time.monotonic())
        pause = self._pause if self._retry_timeout is None else self._retry_timeout
        self._not_before, self._pause = now + pause, min(2 * self._pause, _LONGEST_PAUSE)

    def _overhear(self, complaint: str) -> None:
        if _FULL.search(complaint):
            self._warn(complaint)

    def _warn(self, refusal: str) -> None:
        text = f"SLURM takes no job at present, so submitting waits and tries again ({refusal})."
        if refusal not in self._warned:
            self._warned.add(refusal)
            logger.warning("%s", f"{text} {_advice(refusal)}".rstrip())


def _advice(refusal: str) -> str:
    is_limit = _FULL.search(refusal) or ("submit limit" in refusal and _UNCLEAR.search(refusal))
    advice = "A lower --max-jobs (max_jobs in Python) keeps within a limit on queued jobs."
    return advice if is_limit else ""
