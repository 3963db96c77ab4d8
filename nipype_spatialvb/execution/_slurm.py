"""The plugins that run nodes as jobs on a SLURM cluster."""

import shutil
import time
from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Any

import networkx as nx
from nipype import Node
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import PluginBase

from .._errors import InputError
from ._commands import SlurmCommandError
from ._files import SECONDS_TO_APPEAR
from ._plugin import RecordingMixin, is_up_to_date, run_node, subject_by_subject
from ._queue import JobQueue, SlurmJob
from ._request import request_for, text_of, words_of
from ._submission import Submission, Submitter

MAX_JOBS = 200
_TIMEOUT_SETTING, _NIPYPES_TIMEOUT = "job_finished_timeout", "5"
"""A setting of Nipype, and its default. That is text, so any number from the user differs."""


class _SubmittingMixin(RecordingMixin):
    """A mixin with what both SLURM plugins need to submit jobs, and to cancel them at the end."""

    def run(self, graph: nx.DiGraph, config: Any, updatehash: bool = False) -> None:
        """Check SLURM's commands and the plugin's arguments, set up the queue, and run `graph`."""
        if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
            raise InputError(
                f"SLURM's {missing[0]} is not on the PATH. Run this on the cluster's login node, "
                "or give --plugin MultiProc."
            )
        given = self.plugin_args
        self._arguments = given.get("sbatch_args") or ""
        self._script_head = text_of(given.get("template", "#!/bin/bash"))
        words_of(self._arguments)  # refuses an open quote before any node runs
        for node in graph:
            node.config["execution"][_TIMEOUT_SETTING] = _result_timeout(node.config)
        submitter = Submitter(given.get("max_tries"), given.get("retry_timeout"))
        self._queue = JobQueue(submitter, _result_timeout(config))
        super().run(graph, config, updatehash)

    def _prepare(self, node: Node, updatehash: bool) -> Submission:
        """Pickle `node` into its job's folder, and return its submission, which is not yet sent."""
        request = request_for(node, self._script_head, self._arguments)
        return Submission(node, updatehash, request)

    def _submit(
        self, submission: Submission, after: Sequence[SlurmJob] = ()
    ) -> SlurmJob | Submission | str:
        """Return the queued job, or `submission` if it must wait, or why there will be no job."""
        try:
            return self._queue.submit(submission, after) or submission
        except SlurmCommandError as error:
            return f"SLURM rejected its job: {error}"

    def _stop(self) -> None:
        """Cancel the jobs that are left."""
        self._queue.cancel_all()


class SLURMPlugin(_SubmittingMixin, plugins.SLURMPlugin):
    """Submits each node as a job once its inputs are ready, from Nipype's loop."""

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args={"max_jobs": MAX_JOBS} | (plugin_args or {}))
        self._jobs: list[SlurmJob | Submission | str] = []

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        """Try to submit `node`, and return the number of that task."""
        self._jobs.append(self._submit(self._prepare(node, updatehash)))
        return len(self._jobs) - 1

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        """Return a task's result in Nipype's form, or None for now. A postponed one is retried."""
        if isinstance(job := self._jobs[taskid], Submission):
            job = self._jobs[taskid] = self._submit(job)
        fault = self._queue.outcome(job) if isinstance(job, SlurmJob) else job
        return {"result": None, "traceback": fault} if isinstance(fault, str) else None

    def _clear_task(self, taskid: int) -> None:
        """Do nothing, since the queue has already dropped a finished job."""
        pass


class SLURMGraphPlugin(_SubmittingMixin, PluginBase):
    """Submits all outdated nodes ahead, as fast as SLURM takes them, with their dependencies."""

    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        """Submit nodes and collect their outcomes, until none is left."""
        self._graph, self._unsubmitted = graph, deque(subject_by_subject(graph))
        self._jobs: dict[Node, SlurmJob] = {}
        self._postponed: Submission | None = None
        self._blocked: set[Node] = set()
        self._submit_more(updatehash)
        while self._jobs or self._unsubmitted:
            time.sleep(float(self._execution["poll_sleep_duration"]))
            self._collect()
            self._submit_more(updatehash)

    def _submit_more(self, updatehash: bool) -> None:
        """Start further nodes in order, until ``max_jobs`` are queued or one must be postponed."""
        while self._unsubmitted and len(self._jobs) < (self.plugin_args.get("max_jobs") or inf):
            node, postponed, self._postponed = self._unsubmitted[0], self._postponed, None
            if node not in self._blocked:
                after = [self._jobs[n] for n in self._graph.predecessors(node) if n in self._jobs]
                submission = postponed or self._start(node, updatehash, is_ready=not after)
                result = self._submit(submission, after) if submission else None
                if isinstance(result, Submission):
                    self._postponed = result
                    return
                if isinstance(result, SlurmJob):
                    self._jobs[node] = result
                elif result:
                    self._end(node, result)
            self._unsubmitted.popleft()

    def _start(self, node: Node, updatehash: bool, is_ready: bool) -> Submission | None:
        """Return the submission of `node`, or None if it was cached or has been run here.

        A node goes without a job only if it `is_ready`, with no job among its predecessors.
        """
        self._call_status_callback(node, "start")
        cached = is_ready and is_up_to_date(node)
        if is_ready and node.run_without_submitting:
            self._end(node, run_node(node, updatehash), cached)
        elif cached:
            self._end(node, "", cached)
        else:
            return self._prepare(node, updatehash)
        return None

    def _collect(self) -> None:
        """Record the outcome of each job that has ended, once its predecessors' are recorded."""
        jobs = self._jobs
        for node in list(jobs):
            # A job that SLURM cancels because an earlier one failed is not the cause.
            if node not in jobs or any(other in jobs for other in self._graph.predecessors(node)):
                continue
            if (fault := self._queue.outcome(jobs[node])) is not None:
                del jobs[node]
                self._end(node, fault)

    def _end(self, node: Node, fault: str, cached: bool = False) -> None:
        """Record how `node` ended. After a `fault`, block or cancel the nodes that depend on it."""
        if not self._record_outcome(node, fault, cached):
            later = nx.descendants(self._graph, node)
            self._blocked |= later
            self._queue.cancel(map(self._jobs.pop, later & self._jobs.keys()))


def _result_timeout(config: dict[str, Any]) -> float:
    """Return how many seconds a shared file system may take to show a result."""
    given = config["execution"][_TIMEOUT_SETTING]
    return float(SECONDS_TO_APPEAR if given == _NIPYPES_TIMEOUT else given)
