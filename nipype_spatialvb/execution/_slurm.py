"""The plugins that use a SLURM cluster."""

import shutil
import time
from typing import Any

import networkx as nx
from nipype import Node
from nipype.pipeline import plugins

from .._errors import InputError
from ._plugin import Recording, is_up_to_date, run_node, subject_by_subject
from ._queue import Job, Queue, Rejected

_MAX_JOBS = 200


class _Submitting(Recording):
    _template: str
    _sbatch_args: str | None

    def run(self, graph: nx.DiGraph, config: Any, updatehash: bool = False) -> None:
        if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
            raise InputError(
                f"SLURM's {missing[0]} is not on the PATH. Run this on the cluster's login node, "
                "or give --plugin MultiProc."
            )
        patience = float(config["execution"]["job_finished_timeout"])
        self._queue = Queue(self._template, self._sbatch_args or "", patience)
        super().run(graph, config, updatehash)

    def _submit(self, node: Node, updatehash: bool, after: list[Job]) -> Job | str:
        """The job, or why there is none."""
        try:
            return self._queue.submit(node, updatehash, after)
        except Rejected as error:
            return f"SLURM rejected its job: {error}"

    def _stop(self) -> None:
        self._queue.cancel_all()


class SLURMPlugin(_Submitting, plugins.SLURMPlugin):
    """Submits each node when its inputs are ready."""

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args={"max_jobs": _MAX_JOBS} | (plugin_args or {}))
        self._jobs: list[Job | str] = []

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        self._jobs.append(self._submit(node, updatehash, []))
        return len(self._jobs) - 1

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        job = self._jobs[taskid]
        fault = job if isinstance(job, str) else self._queue.outcome(job)
        return None if fault is None else {"result": None, "traceback": fault}

    def _clear_task(self, taskid: int) -> None:
        pass


class SLURMGraphPlugin(_Submitting, plugins.SLURMGraphPlugin):
    """Submits at once all that is out of date, with its dependencies, and waits for it."""

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        given = dict(plugin_args or {})
        callback = given.pop("status_callback", None)
        super().__init__(plugin_args=given)
        self._status_callback = callback

    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        jobs = self._submit_all(graph, updatehash)
        while jobs:
            time.sleep(float(self._execution["poll_sleep_duration"]))
            for node in list(jobs):
                # A job that SLURM cancels because an earlier one failed is not the cause.
                if node not in jobs or any(other in jobs for other in graph.predecessors(node)):
                    continue
                if (fault := self._queue.outcome(jobs[node])) is not None:
                    del jobs[node]
                    if not self._settle(node, fault):
                        later = nx.descendants(graph, node) & jobs.keys()
                        self._queue.cancel(map(jobs.pop, later))

    def _submit_all(self, graph: nx.DiGraph, updatehash: bool) -> dict[Node, Job]:
        jobs: dict[Node, Job] = {}
        blocked: set[Node] = set()
        for node in subject_by_subject(graph):
            if node in blocked:
                continue
            self._tell(node, "start")
            after = [jobs[other] for other in graph.predecessors(node) if other in jobs]
            cached = not after and is_up_to_date(node)
            result: Job | str = ""
            if not after and node.run_without_submitting:
                result = run_node(node, updatehash)
            elif not cached:
                result = self._submit(node, updatehash, after)
            if isinstance(result, Job):
                jobs[node] = result
            elif not self._settle(node, result, cached):
                blocked |= nx.descendants(graph, node)
        return jobs
