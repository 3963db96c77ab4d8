"""What the real sbatch makes of our estimates together with a user's choices."""

import re
import subprocess
from pathlib import Path

import pytest

from nipype_spatialvb.execution._request import request_for
from nipype_spatialvb.execution._submission import Submission
from nipype_spatialvb.workflows import init_first_level_wf


@pytest.fixture
def step():
    node = init_first_level_wf(num_threads=2).get_node("estimate")
    node.mem_gb, node.base_dir = 1, str(Path.cwd())
    return node


def granted(step, template="", arguments=""):
    request = request_for(step, f"#!/bin/sh\n{template}", f"--hold {arguments}")
    number = Submission(step, False, request).send([], print).number
    shown = subprocess.run(["scontrol", "show", "job", number], capture_output=True, text=True)
    subprocess.run(["scancel", number], check=True)
    return re.findall(r"\S+=\S+", shown.stdout)


@pytest.mark.usefixtures("slurm")
@pytest.mark.parametrize(
    ("places", "expected"),
    [
        ({}, "MinMemoryNode=1G CPUs/Task=2"),
        ({"arguments": "--mem-per-c 70"}, "MinMemoryCPU=70M CPUs/Task=2"),
        ({"arguments": "--comment --mem-per-cpu --mem-bind=none"}, "MinMemoryNode=1G"),
        ({"arguments": "--quiet --wait"}, "MinMemoryNode=1G"),
        ({"arguments": "--time-min=3-0"}, "TimeLimit=3-00:00:00"),
        ({"node": "--mem-per-cpu=70"}, "MinMemoryCPU=70M CPUs/Task=2"),
        ({"node": "--mem 80", "arguments": "--mem-per-cpu=70"}, "MinMemoryCPU=70M"),
        ({"template": "#SBATCH --mem-per-cpu=70 # enough"}, "MinMemoryCPU=70M CPUs/Task=2"),
        ({"template": "#SBATCH -Ht9 -c 1"}, "TimeLimit=00:09:00 CPUs/Task=1 MinMemoryNode=1G"),
        ({"template": "true\n#SBATCH --mem-per-cpu=70"}, "MinMemoryNode=1G"),
        ({"template": "#SBATCH --mem=80 -t 9", "arguments": "--mem-per-cpu=70"},
         "MinMemoryCPU=70M TimeLimit=00:09:00"),
        ({"template": "#SBATCH -t 9", "node_template": "#SBATCH --mem=80"},
         "MinMemoryNode=80M TimeLimit=00:09:00"),
        ({"SBATCH_MEM_PER_CPU": "70", "SBATCH_TIMELIMIT": "9"},
         "MinMemoryCPU=70M TimeLimit=00:09:00"),
        ({"SBATCH_MEM_PER_CPU": "70", "template": "#SBATCH --mem=80"}, "MinMemoryCPU=70M"),
        ({"SBATCH_MEM_PER_NODE": "80", "arguments": "--mem-per-cpu=70"}, "MinMemoryCPU=70M"),
    ],
)  # fmt: skip
def test_the_users_choice_wins(step, monkeypatch, places, expected):
    for name in filter(str.isupper, places):
        monkeypatch.setenv(name, places[name])
    if "node" in places:
        step.plugin_args = {"sbatch_args": f"{step.plugin_args['sbatch_args']} {places['node']}"}
    step.plugin_args["template"] = places.get("node_template", "")
    shown = granted(step, places.get("template", ""), places.get("arguments", ""))
    assert set(expected.split()) <= set(shown)


def test_resources_per_gpu_leave_only_the_time(step, monkeypatch):
    only_time = [f"--time={step.needs().minutes}"]
    chosen = ["--mem-per-gpu=1G", "--cpus-per-g", "2"]
    assert request_for(step, "#!/bin/sh", " ".join(chosen)).words == only_time + chosen
    assert request_for(step, f"#!/bin/sh\n#SBATCH {' '.join(chosen)}", "").words == only_time
    monkeypatch.setenv("SBATCH_MEM_PER_GPU", "1G")
    monkeypatch.setenv("SBATCH_CPUS_PER_GPU", "2")
    assert request_for(step, "#!/bin/sh", "").words == only_time


def test_the_limits_of_the_commands_own_job_do_not_reach_its_jobs(step, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert "SLURM_MEM_PER_NODE" not in request_for(step, "", "--mem-per-cpu=4G").environment
