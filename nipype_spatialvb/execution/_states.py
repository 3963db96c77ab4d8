"""What the state and reason codes of squeue mean for a job of ours."""

import re
from dataclasses import dataclass
from math import inf

ENDINGS = {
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
"""For each state in which a job has ended, the words for a job that left no outcome."""
MAY_BE_REQUEUED = ("PREEMPTED", "NODE_FAIL", "BOOT_FAIL")


@dataclass(frozen=True)
class WaitReason:
    """Why a job is waiting, and what is to be done about it."""

    cause: str
    """The explanation for the user."""
    remedy: str = ""
    """Any advice for the user."""
    is_usual: bool = False
    """Whether it is part of a job's normal course, and so needs no warning."""
    needs_release: bool = False
    """Whether the job goes on only after ``scontrol release``."""
    give_up_after: float = inf
    """The seconds of such waiting after which the job is cancelled."""


_HOUR = 3600
_RESOURCES = "Check --time-limit, --n-procs, --partition and --sbatch-args"
_HELD = WaitReason("it is held", needs_release=True)
_REQUEUED = WaitReason("it was put back in the queue, and will start afresh")
_NO_RESERVATION = WaitReason("it is held because its reservation was deleted", needs_release=True)
_BY_STATE = {
    "SPECIAL_EXIT": WaitReason(
        "it ended, and was put back in the queue and held", needs_release=True
    ),
    "REQUEUE_HOLD": WaitReason("it was put back in the queue and held", needs_release=True),
    "RESV_DEL_HOLD": _NO_RESERVATION,
    "REQUEUED": _REQUEUED,
    "REQUEUE_FED": _REQUEUED,
    "EXPEDITING": _REQUEUED,
    "SUSPENDED": WaitReason("it is suspended, by an administrator or for a more urgent job"),
    "STOPPED": WaitReason("it was stopped by a signal, and goes on at SIGCONT"),
    "PREEMPTED": WaitReason("it made way for a more urgent job, and SLURM may queue it again"),
    "REVOKED": WaitReason("another cluster of the federation has taken it", is_usual=True),
    **dict.fromkeys(
        ("NODE_FAIL", "BOOT_FAIL", "LAUNCH_FAILED", "RECONFIG_FAIL"),
        WaitReason("its node failed, and SLURM may queue it again"),
    ),
    **dict.fromkeys(
        ("CONFIGURING", "POWER_UP_NODE"), WaitReason("its node is starting", is_usual=True)
    ),
}
# The first pattern that is found counts. Some reasons are sentences.
_BY_REASON = {
    "^(Priority|Resources)$": WaitReason("other jobs have the nodes, or come first", is_usual=True),
    "^BeginTime": WaitReason("its start time has not come", is_usual=True),
    "^(Prolog|Cleaning|SchedDefer|WaitingForScheduling|FedJobLock|BurstBufferStageIn)$": WaitReason(
        "SLURM is preparing it", is_usual=True
    ),
    "DependencyNeverSatisfied": WaitReason("a job that it depends on has failed", give_up_after=10),
    "JobHeldAdmin": WaitReason("an administrator holds it", "Ask the cluster's staff"),
    "JobHoldMaxRequeue": WaitReason("it is held after too many failed starts", needs_release=True),
    "launch.failed|env.retrieval.failed|JobLaunchFailure": WaitReason(
        "it could not be started on its node, and is held", needs_release=True
    ),
    "ReservationDeleted": _NO_RESERVATION,
    "[Hh]eld": _HELD,
    "ReqNodeNotAvail|NodeDown|FrontEndDown|DOWN, DRAINED|^Constraints": WaitReason(
        "the nodes that it needs are down, drained or reserved, perhaps for maintenance"
    ),
    "PartitionNodeLimit": WaitReason(
        "its partition's nodes are down or drained, or it asks for a number that is not allowed"
    ),
    "Partition(Down|Inactive)": WaitReason("its partition is not starting jobs at present"),
    "Partition(TimeLimit|Config)": WaitReason(
        "it asks for more time, or more of something else, than its partition allows at present",
        _RESOURCES,
    ),
    "Invalid(Account|QOS)|(Account|QOS)NotAllowed|not permitted": WaitReason(
        "its account or QOS is not accepted at present", "Check --account, --partition and --qos"
    ),
    "BadConstraints": WaitReason("no node has what it asks for", _RESOURCES, give_up_after=_HOUR),
    r"Max\w+Per(Job|Node)|MaxMemPerLimit|QOSMin": WaitReason(
        "what it asks for is outside the limits for one job", _RESOURCES, give_up_after=_HOUR
    ),
    r"Grp(?!\w*RunMinutes)\w*(Minutes|Wall)|QOSUsageThreshold": WaitReason(
        "its account or QOS has too little computing time left", "Check --account and --time-limit"
    ),
    r"^(Assoc|QOS|Max\w+PerAccount|AccountingPolicy|JobArrayTaskLimit)": WaitReason(
        "you or your group are using all that is allowed at one time"
    ),
    "^Reservation": WaitReason("its reservation is not open"),
    "^Licenses": WaitReason("a licence that it needs is in use"),
    "^(BurstBuffer|Power|Block)": WaitReason(
        "the cluster cannot give it storage, power or nodes yet"
    ),
    "^DeadLine": WaitReason("it cannot meet its deadline", _RESOURCES),
    "^(SystemFailure|NonZeroExitCode|TimeLimit|InactiveLimit|OutOfMemory)": _REQUEUED,
}


def why_waiting(state: str, reason: str) -> WaitReason | None:
    """Return why a job with this `state` and `reason` of squeue is waiting.

    The result is None if it runs, has ended or follows another job, or if SLURM has not looked at
    it yet.
    """
    if state != "PENDING":
        return _BY_STATE.get(state)
    if reason in ("", "None", "Dependency"):
        return None
    found = (wait for pattern, wait in _BY_REASON.items() if re.search(pattern, reason))
    return next(found, WaitReason("SLURM has not started it"))
