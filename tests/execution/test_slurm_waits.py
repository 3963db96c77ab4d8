"""Both plugins on a real SLURM that makes their jobs wait."""

import logging
import shlex
import shutil
import subprocess
import time
from itertools import pairwise
from pathlib import Path

import pytest
from nipype import Function, Node

from nipype_spatialvb.execution import AnalysisWorkflow, _queue
from nipype_spatialvb.execution._failures import logger
from tests.support.slurm import calls, installed, jobs, put_on_path, running_slurm, scontrol

pytestmark = pytest.mark.usefixtures("slurm")
BOTH = pytest.mark.parametrize("plugin", ["SLURM", "SLURMGraph"])
ADD_ONE = "def add_one(x):\n    return x + 1"


@pytest.fixture
def on_warning(monkeypatch):
    """Takes some words, and what to do at the first warning that holds them."""
    monkeypatch.setattr(_queue, "_SECONDS_BETWEEN_QUERIES", 0.3)
    actions = {}

    def react(record):
        for words in list(actions) if record.levelno == logging.WARNING else ():
            if words in record.getMessage():
                actions.pop(words)(record.getMessage())
        return True

    monkeypatch.setattr(logger, "filters", [react])
    yield actions.__setitem__
    assert not actions, "an expected warning never came"


def chain(length, code=ADD_ONE):
    workflow = AnalysisWorkflow("chain", None)
    workflow.base_dir = str(Path.cwd())
    workflow.config["execution"] = {"poll_sleep_duration": 0.2, "create_report": False}
    nodes = [Node(Function(["x"], ["x"], code), f"n{n}") for n in range(length)]
    nodes[0].inputs.x = 0
    workflow.add_nodes(nodes)
    for first, second in pairwise(nodes):
        workflow.connect(first, "x", second, "x")
    return workflow


def last_value(graph):
    return max(graph, key=lambda node: node.name).result.outputs.x


def follow_advice(warning):
    scontrol(*shlex.split(warning.partition("run: scontrol")[2]))


@pytest.mark.slow
@BOTH
def test_a_job_outlasts_a_hold_a_lowered_limit_and_a_drained_node(plugin, on_warning):
    def drain(warning):
        scontrol("update", "node=localhost", "state=drain", "reason=test")
        scontrol("update", "partition=other", "maxtime=infinite")

    def lower_the_limit(warning):
        scontrol("update", "partition=other", "maxtime=1")
        follow_advice(warning)

    on_warning("it is held (JobHeldUser)", lower_the_limit)
    on_warning("(PartitionTimeLimit)", drain)
    on_warning("drained", lambda _: scontrol("update", "node=localhost", "state=resume"))
    before = len(jobs("%T"))
    try:
        assert last_value(chain(1).run(plugin, {"sbatch_args": "--hold -p other -t 9"})) == 1
    finally:  # other tests share the cluster
        scontrol("update", "partition=other", "maxtime=infinite")
        subprocess.run(["scontrol", "update", "node=localhost", "state=resume"], check=False)
    assert len(jobs("%T")) == before + 1


@pytest.mark.slow
def test_a_job_is_released_from_special_exit(on_warning):
    code = f"""def leave_once(x):
    import os, subprocess, time
    if "SLURM_RESTART_COUNT" not in os.environ:
        words = ["requeuehold", "State=SpecialExit", os.environ["SLURM_JOB_ID"]]
        subprocess.run([{installed("scontrol")!r}, *words])
        time.sleep(600)
    return 5"""

    def release(warning):
        time.sleep(3)  # SLURM delays a restart, as a node refuses one in the second of the requeue
        follow_advice(warning)
        scontrol("update", f"job={warning.split()[1]}", "starttime=now")

    on_warning("(SPECIAL_EXIT)", release)
    assert last_value(chain(1, code).run("SLURM")) == 5


@pytest.mark.slow
@BOTH
def test_a_submit_limit_and_a_lost_answer(plugin, on_warning, monkeypatch):
    """One job may be queued at a time, and the answer about the first is lost."""
    script = f"""
        refuse() {{ echo "sbatch: error: $1" >&2; exit 1; }}
        [ -e refused ] || {{ touch refused; refuse QOSMaxSubmitJobPerUserLimit; }}
        [ -z "$(squeue --noheader)" ] || refuse QOSMaxSubmitJobPerUserLimit
        [ -e lost ] && exec {shutil.which("sbatch")} "$@"
        {shutil.which("sbatch")} "$@" > lost
        refuse 'Socket timed out on send/recv operation'"""
    put_on_path(monkeypatch, "sbatch", script)
    on_warning("--max-jobs", print)
    on_warning("Socket timed out", print)
    before = len(jobs("%j"))
    assert last_value(chain(2).run(plugin, {"retry_timeout": 0.5})) == 2
    assert [name for _, name in jobs("%j")[before:]] == ["n0", "n1"]


@pytest.mark.slow
def test_a_full_queue(on_warning, monkeypatch):
    with running_slurm("MaxJobCount=2\nMinJobAge=2\n") as settings:
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        on_warning("temporarily unable to accept job", print)
        assert last_value(chain(3).run("SLURMGraph")) == 3


@pytest.mark.slow
def test_max_jobs_limits_the_graph_too(monkeypatch):
    put_on_path(monkeypatch, "sbatch", f'exec {shutil.which("sbatch")} "$@"')
    assert last_value(chain(2).run("SLURMGraph", {"max_jobs": 1})) == 2
    assert ["--dependency" in call for call in calls("sbatch")] == [False, False]


@BOTH
@pytest.mark.parametrize(("given", "seconds"), [({}, 30), ({"job_finished_timeout": 5}, 5)])
def test_the_wait_for_results_and_the_tries_from_python(plugin, given, seconds, monkeypatch):
    put_on_path(monkeypatch, "sbatch", "echo AssocMaxSubmitJobLimit >&2; exit 1")
    workflow = chain(1)
    workflow.config["execution"] |= given | {"poll_sleep_duration": 0.01}
    runner = workflow._make_plugin(plugin, {"max_tries": 3, "retry_timeout": 0})
    with pytest.raises(RuntimeError, match=r"AssocMaxSubmitJobLimit.*--max-jobs"):
        workflow.run(runner)
    assert len(calls("sbatch")) == 4
    assert runner._queue._result_timeout == seconds
