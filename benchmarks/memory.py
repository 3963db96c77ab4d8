"""Each node's declared memory, as a ratio to its peak in a process of its own, as under SLURM.

Linux only. The samplers make 20 sweeps and `joint` 3 iterations, on which no peak depends.
"""

import argparse
import logging
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from nipype.utils.filemanip import savepkl

from nipype_spatialvb.estimators import DEFAULT_METHOD, METHODS
from nipype_spatialvb.execution._files import NODE_FILE
from nipype_spatialvb.execution._plugin import is_up_to_date
from nipype_spatialvb.io.tables import write_table
from nipype_spatialvb.simulation import simulate_subject, write_subject
from nipype_spatialvb.workflows import init_first_level_wf

JOB = """
import pathlib, sys
from nipype_spatialvb.machine import tune_process
tune_process()
from nipype_spatialvb.execution import run_job
status = run_job(pathlib.Path(sys.argv[1]))
print(pathlib.Path("/proc/self/status").read_text())
sys.exit(status)
"""
ITERATIONS = {"mcmc": 20, "svaro": 20, "joint": 3}


class Shape(NamedTuple):
    """The size of a simulated subject's data and design."""

    grid: tuple[int, int, int]
    n_scans: int
    n_runs: int
    n_conditions: int
    n_confounds: int


SHAPES = {
    "small": Shape((28, 34, 26), 160, 1, 2, 0),
    "large": Shape((66, 80, 64), 300, 2, 6, 6),
}


class Peak(NamedTuple):
    """One node's declared and measured memory, in bytes, and its time."""

    node: Any
    declared: float
    measured: float
    seconds: float


class MeasuringPlugin:
    """Runs each node as a job in a new process, and notes its `Peak`.

    If `cold`, each job gets an empty folder for compiled kernels.
    """

    def __init__(self, folder: Path, cold: bool) -> None:
        self.plugin_args, self.peaks, self._folder, self._cold = {}, [], folder, cold

    def run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        for node in nx.topological_sort(graph):
            if is_up_to_date(node):
                continue
            declared = node.mem_gb * 2**30
            savepkl(str(self._folder / NODE_FILE), (node, False))
            with TemporaryDirectory() as cache:
                start = time.perf_counter()
                done = subprocess.run(
                    [sys.executable, "-c", JOB, self._folder],
                    env=os.environ | ({"NUMBA_CACHE_DIR": cache} if self._cold else {}),
                    capture_output=True,
                    text=True,
                )
            if done.returncode:
                sys.exit(done.stderr)
            measured = 1024 * int(re.search(r"VmHWM:\s*(\d+)", done.stdout)[1])
            self.peaks.append(Peak(node, declared, measured, time.perf_counter() - start))


def write_data(folder: Path, shape: Shape) -> dict[str, Any]:
    """Simulate a subject, and return the workflow's inputs. Every run has the same files."""
    names = tuple(f"c{number}" for number in range(shape.n_conditions))
    subject = simulate_subject(shape=shape.grid, n_scans=shape.n_scans, conditions=names)
    files = write_subject(subject, folder)
    inputs = {"bold_files": files.bold, "events_files": files.events}
    if shape.n_confounds:
        values = np.random.default_rng(0).normal(size=(shape.n_scans, shape.n_confounds))
        inputs["confounds_files"] = folder / "confounds.tsv"
        header = [f"x{number}" for number in range(shape.n_confounds)]
        write_table(inputs["confounds_files"], header, values.tolist())
    per_run = {name: [str(path)] * shape.n_runs for name, path in inputs.items()}
    return per_run | {"contrasts": ["a=c0", "b=c0 - c1"]}


def measure(workflow: Any, inputs: dict[str, Any], folder: Path, cold: bool = False) -> list[Peak]:
    """Run the workflow on `inputs`, and return the peak of each node that was not up to date."""
    workflow.base_dir = str(folder / "work")
    workflow.inputs.inputnode.trait_set(**inputs)
    plugin = MeasuringPlugin(folder, cold)
    workflow.run(plugin)
    return plugin.peaks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cold", action="store_true", help="compile the kernels in each job")
    arguments = parser.parse_args()
    logging.getLogger("nipype.workflow").setLevel(logging.ERROR)
    cells: dict[str, list[str]] = {}
    for name, shape in SHAPES.items():
        with TemporaryDirectory() as scratch:
            inputs = write_data(Path(scratch), shape)
            for method in METHODS:
                workflow = init_first_level_wf(method=method, num_threads=2)
                limit = {"max_iterations": ITERATIONS[method]} if method in ITERATIONS else {}
                for peak in measure(workflow, inputs | limit, Path(scratch), arguments.cold):
                    is_fit = peak.node.name == "estimate"
                    if is_fit or (method == DEFAULT_METHOD and peak.node.survey):
                        cell = f"{peak.measured / 1e6:.0f} | {peak.declared / peak.measured:.2f}"
                        cells.setdefault(method if is_fit else peak.node.name, []).append(cell)
            print(f"{name}: {workflow.get_node('estimate').survey.size()}")
    print("\n| Node | Small: peak MB | Ratio | Large: peak MB | Ratio |\n|---|---|---|---|---|")
    for name, row in cells.items():
        print(f"| `{name}` | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
