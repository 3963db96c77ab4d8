"""The plugins that use this machine."""

import gc
import logging
import multiprocessing
import os
import signal
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from threading import Lock, Thread
from typing import Any

import networkx as nx
from nipype import Node
from nipype.pipeline import plugins

from ..console import STARTED, WORKING
from ..interfaces import logger as of_interfaces
from ..machine import available_bytes, available_cpus
from ._failures import announce, event_of, label_of, logger, subject_of
from ._plugin import Recording, is_up_to_date, run_node, subject_by_subject

_USABLE_SHARE = 0.9
_CANDIDATES_PER_PROCESS = 25


class LinearPlugin(Recording, plugins.LinearPlugin):
    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        blocked: set[Node] = set()
        for node in subject_by_subject(graph):
            if node in blocked:
                continue
            self._tell(node, "start")
            is_brief = node.run_without_submitting
            cached = not is_brief and is_up_to_date(node)
            if not (is_brief or cached):
                announce(node, STARTED)
            if not self._settle(node, run_node(node, updatehash), cached):
                blocked |= nx.descendants(graph, node)


class MultiProcPlugin(Recording, plugins.MultiProcPlugin):
    """Has workers of its own: in Nipype's pool, one that is killed takes all others with it."""

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        given = dict(plugin_args or {})
        limits = {
            "n_procs": available_cpus(),
            "memory_gb": _USABLE_SHARE * available_bytes() / 2**30,
        }
        given |= {key: min(given.get(key) or limit, limit) for key, limit in limits.items()}
        super().__init__(given)
        self._context = multiprocessing.get_context(given.get("mp_context"))
        self._idle: list[_Worker] = []
        self._busy: dict[int, _Worker] = {}
        self._n_submitted = 0

    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        no_polling = config["execution"] | {"poll_sleep_duration": 0}
        super()._run(graph, config | {"execution": no_polling}, updatehash)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """With nothing to start, sleep until a worker ends: polling costs time or a CPU."""
        n_started = self.proc_done.sum()
        super()._send_procs_to_workers(updatehash, graph)
        if self._busy and self.proc_done.sum() == n_started:
            while all(worker.outcome() is None for worker in self._busy.values()):
                wait([worker.pipe for worker in self._busy.values()])

    def _prerun_check(self, graph: nx.DiGraph) -> None:
        for node in graph:
            if node.n_procs > self.processors:
                node.n_procs = self.processors
        self._priorities = _priorities(graph, n_together=2 * self.processors)
        gc.freeze()  # Nipype collects at every poll, which on a large graph takes seconds

    def _sort_jobs(self, jobids: Sequence[int], scheduler: str | None = None) -> list[int]:
        """Only the first few, since each candidate's headers are read."""
        ordered = sorted(jobids, key=lambda number: self._priorities.get(self.procs[number], ()))
        return list(
            super()._sort_jobs(ordered[: _CANDIDATES_PER_PROCESS * self.processors], scheduler)
        )

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        if node.mem_gb > self.memory_gb:
            needs = label_of(node), node.mem_gb, self.memory_gb
            logger.info("%s: may need %.1f GB of the %.1f GB there is, so it runs alone", *needs)
        self._idle = [worker for worker in self._idle if worker.process.is_alive()]
        worker = self._idle.pop() if self._idle else _Worker(self._context)
        self._n_submitted += 1
        self._busy[self._n_submitted] = worker
        announce(node, STARTED)
        worker.start(node, updatehash)
        return self._n_submitted

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        fault = self._busy[taskid].outcome()
        return None if fault is None else {"result": None, "traceback": fault}

    def _clear_task(self, taskid: int) -> None:
        self._idle.append(self._busy.pop(taskid))

    def _stop(self) -> None:
        for worker in (*self._idle, *self._busy.values()):
            worker.process.kill()
            worker.process.join()
        gc.unfreeze()


def _priorities(graph: nx.DiGraph, n_together: int) -> dict[Node, tuple[int, int]]:
    """Subject by subject; the last few step by step, so that no long fit is left to run alone."""
    subjects = sorted({subject_of(node) or "" for node in graph})
    last = max(len(subjects) - n_together, 0)
    ranks = {subject: min(rank, last) for rank, subject in enumerate(subjects)}
    return {
        node: (ranks[subject_of(node) or ""], depth)
        for depth, nodes in enumerate(nx.topological_generations(graph))
        for node in nodes
    }


class _Worker:
    _fault: str | None

    def __init__(self, context: Any) -> None:
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        self.process.start()
        far_end.close()

    def start(self, node: Node, updatehash: bool) -> None:
        self._event, self._fault = event_of(node, WORKING), None
        with suppress(OSError):  # it has just died, as `outcome` will tell
            self.pipe.send((node, updatehash))

    def outcome(self) -> str | None:
        """As for `run_node`, or None while it is at work."""
        try:
            while self._fault is None and self.pipe.poll():
                if isinstance(answer := self.pipe.recv(), str):
                    self._fault = answer
                else:
                    of_interfaces.handle(logging.makeLogRecord(answer | self._event))
        except (EOFError, OSError):
            self._fault = self._cause_of_death()
        return self._fault

    def _cause_of_death(self) -> str:
        self.process.join()
        if self.process.exitcode == -signal.SIGKILL:
            return "its worker was killed, perhaps for lack of memory. Try a lower --n-procs."
        return f"its worker ended with status {self.process.exitcode}."


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    Thread(target=_end_with_parent, daemon=True).start()
    sending = Lock()

    def pass_on(record: logging.LogRecord) -> bool:
        """The parent logs for all, so that their lines neither mix nor depend on a fork."""
        with sending:
            pipe.send(vars(record) | {"msg": record.getMessage(), "args": (), "exc_info": None})
        return False

    of_interfaces.addFilter(pass_on)
    while True:
        pipe.send(run_node(*pipe.recv()))


def _end_with_parent() -> None:
    """An orphan would write on, in a folder that is no longer locked."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
