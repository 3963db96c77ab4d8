"""A real one-node SLURM, in network and process namespaces of its own."""

import os
import shlex
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

CLIENTS = ("sbatch", "squeue", "scancel", "sinfo", "scontrol")
_SEARCHED = f"{os.environ['PATH']}:/usr/sbin:/sbin"
_ISOLATED = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_SETTINGS = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={0}/munge.socket
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
DefMemPerCPU=500
MinJobAge=3600
MailProg=/bin/true
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES
PartitionName=other Nodes=ALL
"""
# Without a second address on lo, both daemons die in getaddrinfo.
_START = """\
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo
munged --force --key-file="$PWD/key" --socket="$PWD/munge.socket" --pid-file="$PWD/munged.pid" \
    --log-file="$PWD/munged.log" --seed-file="$PWD/seed"
slurmctld -D -c &
slurmd -D -N localhost &
touch started
wait
"""


def installed(name):
    """Return the path of a program, which may be in an sbin folder, or None."""
    return shutil.which(name, path=_SEARCHED)


def why_no_slurm():
    """Say what keeps this machine from running the test cluster, or return None."""
    for name in (*CLIENTS, "slurmctld", "slurmd", "munged", "unshare", "nsenter", "ip"):
        if not installed(name):
            return f"{name} is not installed"
    if os.getuid() or subprocess.run([*_ISOLATED, "true"], capture_output=True).returncode:
        return "a private network namespace needs root"
    return None


@contextmanager
def running_slurm(more_settings=""):
    """Start the cluster, and yield the environment variables that lead the clients to it."""
    with TemporaryDirectory(prefix="slurm-") as name:  # short, for the socket's sake
        folder = Path(name)
        for part in ("state", "spool", "bin"):
            (folder / part).mkdir()
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        (folder / "slurm.conf").write_text(_SETTINGS.format(folder) + more_settings)
        settings = {"SLURM_CONF": str(folder / "slurm.conf")}
        with (folder / "log").open("w") as log:
            cluster = subprocess.Popen(
                [*_ISOLATED, "sh", "-c", _START],
                cwd=folder,
                env=os.environ | settings | {"PATH": _SEARCHED},
                stdout=log,
                stderr=log,
            )
        try:
            for client in CLIENTS:
                words = ["nsenter", f"--net=/proc/{cluster.pid}/ns/net", installed(client)]
                (folder / "bin" / client).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
                (folder / "bin" / client).chmod(0o755)
            settings["PATH"] = f"{folder / 'bin'}:{os.environ['PATH']}"
            _wait_until_idle(folder, os.environ | settings)
            yield settings
        finally:
            cluster.kill()
            cluster.wait()


def _wait_until_idle(folder, environment):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if (folder / "started").exists():
            command = ["sinfo", "--noheader", "--format=%t"]
            if subprocess.run(command, env=environment, capture_output=True).stdout == b"idle\n":
                return
    raise RuntimeError(f"SLURM did not start:\n{(folder / 'log').read_text()}")


def jobs(fields, states="all"):
    """List the rows of squeue, oldest first, each with the job's number and then `fields`."""
    command = ["squeue", "--noheader", f"--states={states}", "--sort=i", f"--format=%i|{fields}"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.split("|") for line in lines]


def scontrol(*words):
    subprocess.run(["scontrol", *words], check=True)


def put_on_path(monkeypatch, name, script):
    """Put a shell script in place of a command. It notes each call in ``<name>.calls``."""
    path = Path("stand-ins", name).absolute()
    path.parent.mkdir(exist_ok=True)
    here = shlex.quote(str(Path.cwd()))
    path.write_text(f'#!/bin/sh\ncd {here}\necho "$*" >> {name}.calls\n{script}\n')
    path.chmod(0o755)
    monkeypatch.setenv("PATH", str(path.parent), prepend=os.pathsep)


def calls(name):
    """List the arguments of each call to a script from `put_on_path`."""
    path = Path(f"{name}.calls")
    return path.read_text().splitlines() if path.exists() else []
