"""Waiting and submitting, against stand-ins for SLURM's commands and with a clock of our own."""

import logging
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from nipype import IdentityInterface, Node

from nipype_spatialvb import InputError
from nipype_spatialvb.execution import _queue, _submission
from nipype_spatialvb.execution._commands import SlurmCommandError
from nipype_spatialvb.execution._files import result_file
from nipype_spatialvb.execution._queue import JobQueue, check_no_jobs_left
from nipype_spatialvb.execution._request import request_for
from nipype_spatialvb.execution._submission import Submission, Submitter
from tests.support.slurm import calls, put_on_path

HOUR, DAY = 3600, 86400
FAILED = "sbatch: error: Batch job submission failed:"
POLICY = f"{FAILED} Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"  # noqa: E501
TIME_OUT = f"{FAILED} Socket timed out on send/recv operation"
DOWN = "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"


class Cluster:
    def __init__(self, caplog):
        self.now, self._caplog = 1.0, caplog
        self.says("sbatch", "7")
        self.says("squeue", "")
        self.says("scancel", "")
        self.use()

    def use(self, max_tries=None, retry_timeout=None):
        self.submitter = Submitter(max_tries, retry_timeout)

    def says(self, command, output="", error="", status=None):
        status = int(bool(error)) if status is None else status
        for part, text in (("out", output), ("err", error), ("status", status)):
            Path(f"{command}.{part}").write_text(f"{text}\n")

    def prepare(self, name="step", arguments=""):
        if not hasattr(self, "queue"):
            self.queue = JobQueue(self.submitter, result_timeout=30)
        node = Node(IdentityInterface(["x"]), name, base_dir=str(Path.cwd()))
        return Submission(node, False, request_for(node, "#!/bin/sh", arguments))

    def submit(self, **options):
        submission = self.prepare(**options)
        return self.queue.submit(submission)

    def retry(self, submission, seconds):
        self.now += seconds
        return self.queue.submit(submission)

    def shows(self, job, code, *pauses):
        """The job's outcome after each pause."""
        if code is not None:
            self.says("squeue", code and f"{job.number}|{code}")
        outcomes = []
        for seconds in pauses:
            self.now += seconds
            outcomes.append(self.queue.outcome(job))
        return outcomes

    @property
    def warnings(self):
        return [r.getMessage() for r in self._caplog.records if r.levelno == logging.WARNING]


@pytest.fixture
def cluster(monkeypatch, caplog):
    for name in ("sbatch", "squeue", "scancel"):
        script = f'echo "$SLURM_CLUSTERS" > {name}.env; cat {name}.out; cat {name}.err >&2'
        put_on_path(monkeypatch, name, f"{script}; exit $(cat {name}.status)")
    cluster = Cluster(caplog)
    for module in (_queue, _submission):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: cluster.now))
    monkeypatch.setattr(_queue.logger, "handlers", [caplog.handler])
    monkeypatch.setattr(_queue.logger, "propagate", False)
    return cluster


def finish(job):
    result_file(job.node).parent.mkdir(exist_ok=True)
    result_file(job.node).touch()
    (job.folder / "outcome.txt").touch()


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("PENDING|PartitionNodeLimit", "down or drained"),
        ("PENDING|PartitionTimeLimit", "--time-limit"),
        ("PENDING|PartitionDown", "not starting jobs"),
        ("PENDING|InvalidAccount", "--account"),
        ("PENDING|InvalidQOS", "--qos"),
        ("PENDING|ReqNodeNotAvail, Reserved for maintenance", "down, drained or reserved"),
        ("PENDING|QOSMaxJobsPerUserLimit", "at one time"),
        ("PENDING|QOSMaxNodePerUserLimit", "at one time"),
        ("PENDING|MaxNodePerAccount", "at one time"),
        ("PENDING|AssocGrpCPURunMinutesLimit", "at one time"),
        ("PENDING|AssocGrpBillingMinutes", "computing time left"),
        ("PENDING|JobHeldUser", "scontrol release 7"),
        ("PENDING|JobHeldAdmin", "administrator"),
        ("PENDING|launch failed requeued held", "scontrol release 7"),
        ("PENDING|OfALaterVersion", "OfALaterVersion"),
        ("SPECIAL_EXIT|job requeued in held state", "(SPECIAL_EXIT). To go on, run: scontrol"),
        ("REQUEUE_HOLD|None", "scontrol release 7"),
        ("RESV_DEL_HOLD|None", "reservation was deleted"),
        ("REQUEUED|None", "start afresh"),
        ("SUSPENDED|None", "suspended"),
        ("STOPPED|None", "SIGCONT"),
    ],
)
def test_a_job_that_could_still_run_is_explained_and_awaited(cluster, code, words):
    job = cluster.submit()
    assert cluster.shows(job, code, 5, 7 * DAY) == [None, None]
    [warning] = cluster.warnings
    assert words in warning
    finish(job)
    assert cluster.queue.outcome(job) == ""
    assert not calls("scancel")


def test_the_usual_course_of_a_job_gives_no_warning(cluster):
    job = cluster.submit()
    waits = [f"PENDING|{reason}" for reason in ("None", "Dependency", "Priority", "Resources")]
    for code in (*waits, "CONFIGURING|None", "RUNNING|None", "COMPLETING|None", "STAGE_OUT|None"):
        assert cluster.shows(job, code, 5, DAY) == [None, None]
    assert not cluster.warnings


@pytest.mark.parametrize("reason", ["QOSMaxWallDurationPerJobLimit", "BadConstraints"])
def test_an_impossible_request_is_given_up_when_it_has_lasted(cluster, reason):
    job = cluster.submit()
    assert cluster.shows(job, f"PENDING|{reason}", 5, HOUR - 10) == [None, None]
    assert cluster.shows(job, "PENDING|Priority", 5) == [None]
    assert cluster.shows(job, f"PENDING|{reason}", 5, HOUR - 10) == [None, None]
    assert cluster.shows(job, "PENDING|None", 5) == [None]
    assert not calls("scancel")
    assert reason in cluster.shows(job, f"PENDING|{reason}", 5)[0]
    assert calls("scancel") == ["--quiet 7"]


@pytest.mark.parametrize("state", ["PREEMPTED", "NODE_FAIL"])
def test_a_job_has_time_to_be_requeued(cluster, state):
    job = cluster.submit()
    for code in (f"{state}|None", "PENDING|BeginTime", "RUNNING|None", f"{state}|None"):
        assert cluster.shows(job, code, 5, 20) == [None, None]
    assert cluster.shows(job, None, 10)[0].startswith("SLURM job 7")
    assert not calls("scancel")


@pytest.mark.parametrize("status", [1, 0])
@pytest.mark.parametrize("before", ["RUNNING|None", "PENDING|BadConstraints", ""])
def test_a_silent_controller_loses_no_job(cluster, before, status):
    job = cluster.submit()
    cluster.shows(job, before, 5)
    cluster.says("squeue", error=DOWN, status=status)
    assert cluster.shows(job, None, 5, HOUR, DAY) == [None] * 3
    assert sum("squeue failed" in warning for warning in cluster.warnings) == 1
    finish(job)
    assert cluster.queue.outcome(job) == ""
    assert not calls("scancel")


def test_a_result_may_appear_late_and_in_parts(cluster):
    job = cluster.submit()
    assert cluster.shows(job, "COMPLETED|None", 5, 25) == [None, None]
    (job.folder / "outcome.txt").touch()
    assert cluster.shows(job, None, 1, 25) == [None, None]
    finish(job)
    assert cluster.queue.outcome(job) == ""
    lost = cluster.submit(name="lost")
    assert "left no result" in cluster.shows(lost, "COMPLETED|None", 5, 30)[1]


@pytest.mark.parametrize(
    "refusal",
    [
        f"sbatch: error: QOSMaxSubmitJobPerUserLimit\n{POLICY}",
        f"sbatch: error: AssocMaxSubmitJobLimit\n{POLICY}",
        f"sbatch: error: AssocGrpSubmitJobsLimit\n{POLICY}",
        f"sbatch: error: MaxSubmitJobsPerAccount\n{POLICY}",
        f"{FAILED} Resource temporarily unavailable",
        POLICY,
    ],
)
def test_a_submit_limit_is_waited_out(cluster, refusal):
    cluster.submit(name="first")
    cluster.says("sbatch", error=refusal)
    submission = cluster.prepare()
    assert not any(cluster.retry(submission, seconds) for seconds in (0, 0, 1, DAY, DAY, DAY))
    assert len(calls("sbatch")) == 1 + 4
    [warning] = cluster.warnings
    assert "--max-jobs" in warning
    cluster.says("sbatch", "8")
    assert cluster.retry(submission, 30).number == "8"


def test_a_limit_that_no_job_of_ours_will_clear_is_given_up(cluster):
    cluster.says("sbatch", error=f"AssocMaxSubmitJobLimit\n{POLICY}")
    submission = cluster.prepare()
    assert not any(cluster.retry(submission, seconds) for seconds in (0, 60, 60, 60, HOUR - 200))
    with pytest.raises(SlurmCommandError, match=r"AssocMaxSubmitJobLimit.*--max-jobs"):
        cluster.retry(submission, 60)


@pytest.mark.parametrize(
    "refusal",
    [
        f"{FAILED} Invalid account or account/partition combination specified",
        f"sbatch: error: QOSMaxWallDurationPerJobLimit\n{POLICY}",
        f"sbatch: error: Name an account and try again\n{FAILED} Unspecified error",
    ],
)
def test_a_final_refusal_stops_at_once(cluster, refusal):
    cluster.use(max_tries=5)
    cluster.submit(name="first")
    cluster.says("sbatch", error=refusal)
    with pytest.raises(SlurmCommandError) as raised:
        cluster.submit()
    assert str(raised.value) == refusal.replace("\n", " ")


@pytest.mark.parametrize("refusal", [f"QOSMaxSubmitJobPerUserLimit {POLICY}", TIME_OUT])
@pytest.mark.parametrize("max_tries", [0, 3])
def test_max_tries_and_retry_timeout(cluster, refusal, max_tries):
    cluster.use(max_tries, retry_timeout=100)
    cluster.says("sbatch", error=refusal)
    submission, times = cluster.prepare(), {}

    def keep_trying():
        for elapsed in range(0, 1000, 50):
            times.setdefault(len(calls("sbatch")), elapsed)
            cluster.retry(submission, 50)

    with pytest.raises(SlurmCommandError, match=refusal[:20]):
        keep_trying()
    assert len(calls("sbatch")) == 1 + max_tries
    assert all(times[n + 1] - times[n] == 100 for n in range(1, max_tries))


def test_a_job_whose_answer_was_lost_is_not_submitted_again(cluster):
    cluster.says("sbatch", error=TIME_OUT)
    cluster.says("squeue", error=DOWN)
    submission = cluster.prepare(arguments="-M near,far")
    assert not any(cluster.retry(submission, 60) for _ in range(3))
    script = submission.folder / "job.sh"
    rows = ["CLUSTER: near", f"20|FAILED|{script}", "CLUSTER: far", f"9|PENDING|{script}"]
    cluster.says("squeue", "\n".join([*rows, "10|RUNNING|/another/job.sh"]))
    job = cluster.retry(submission, 60)
    assert (job.number, job.cluster, len(calls("sbatch"))) == ("9", "far", 1)
    assert all(call.endswith("--clusters=near,far") for call in calls("squeue"))


def test_a_job_that_turns_up_after_its_replacement_does_nothing(cluster):
    cluster.says("sbatch", error=TIME_OUT)
    submission = cluster.prepare()
    cluster.retry(submission, 0)
    spooled = (submission.folder / "job.sh").read_text()
    cluster.says("sbatch", "8")
    assert cluster.retry(submission, 60).number == "8"
    subprocess.run(["sh", "-c", spooled], check=True)
    assert not (submission.folder / "outcome.txt").exists()


def test_an_interrupt_cancels_a_job_whose_answer_was_lost(cluster, monkeypatch):
    monkeypatch.setattr(_queue, "_CANCEL_TIMEOUT", 0)
    cluster.says("sbatch", error=TIME_OUT)
    submission = cluster.prepare()
    cluster.retry(submission, 0)
    cluster.says("squeue", f"9|PENDING|{submission.folder}/job.sh")
    cluster.queue.cancel_all()
    assert calls("scancel") == ["--quiet 9"]


@pytest.mark.parametrize(
    ("answer", "arguments", "variable"),
    [("7;far", "-M near,far", ""), ("7", "--clusters far", "near"), ("7", "", "far")],
)
def test_every_command_names_the_cluster(cluster, monkeypatch, answer, arguments, variable):
    monkeypatch.setenv("SLURM_CLUSTERS", variable)
    cluster.says("sbatch", answer)
    job = cluster.submit(arguments=arguments)
    cluster.shows(job, "PENDING|JobHeldUser", 5)
    with pytest.raises(InputError, match=r"run: scancel --clusters=far 7$"):
        check_no_jobs_left([job.node])
    cluster.says("scancel", error=DOWN)
    cluster.queue.cancel_all()
    held, uncancelled = cluster.warnings
    assert held.endswith("scontrol --clusters=far release 7")
    assert uncancelled.endswith("scancel --clusters=far 7")
    assert ["--clusters=far" in call for call in calls("squeue") + calls("scancel")] == [True] * 3


def test_jobs_left_on_several_clusters(cluster, monkeypatch):
    nodes = [cluster.submit(name="here").node]
    cluster.says("sbatch", "7;far")
    nodes.append(cluster.submit(name="there").node)
    cluster.says("squeue", "7|RUNNING|None")
    monkeypatch.setenv("SLURM_CLUSTERS", "third")
    with pytest.raises(InputError, match="-u SLURM_CLUSTERS scancel 7; scancel --clusters=far 7"):
        check_no_jobs_left(nodes)
    assert Path("squeue.env").read_text() == "\n"
