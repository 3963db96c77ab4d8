"""What the command does to a process of its own, and what it imports there."""

import gc
import json
import os
import subprocess
import sys

import pytest

from nipype_spatialvb.cli import main
from tests.support.files import spatialvb

RUN = """
import json, sys, types
sys.modules["etelemetry"] = None  # so that Nipype's version check would fail
from nipype_spatialvb.cli import main
try:
    main()
except SystemExit as end:
    assert not end.code
from threadpoolctl import threadpool_info
loaded = [name for name, module in sys.modules.items() if type(module) is types.ModuleType]
threads = [pool["num_threads"] for pool in threadpool_info() if pool["internal_api"] == "openblas"]
print(json.dumps([loaded, threads]))
"""
OF_SCIPY = {"fft", "io", "linalg", "ndimage", "sparse", "special", "version"}  # io is for Nipype
FOR_A_SMALL_MASK = {"optimize", "constants", "spatial"}
NOT_NEEDED = {"PIL", "jinja2", "pygraphviz", "matplotlib", "pandas"}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "more"), [("adaptive", FOR_A_SMALL_MASK), ("vb", set())])
def test_a_plain_fit_loads_only_what_it_needs(subject_files, method, more):
    words = ["fit", subject_files.bold, "--events", subject_files.events, "--method", method]
    words += ["--contrast", "d=faces", "--out", "out", "--no-report", "--quiet"]
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("NIPYPE_", "OPENBLAS_"))}
    done = subprocess.run([sys.executable, "-c", RUN, *words], env=settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    loaded, threads = json.loads(done.stdout)
    of_scipy = {name.split(".")[1] for name in loaded if name.startswith("scipy.")}
    assert {name for name in of_scipy if not name.startswith("_")} <= OF_SCIPY | more
    assert not {*NOT_NEEDED, "nipype_spatialvb.report"} & set(loaded)
    assert set(threads) <= {1}


def test_a_program_that_calls_the_command_keeps_its_process():
    def state():
        return dict(os.environ), gc.get_threshold(), [*sys.meta_path]

    import nipype_spatialvb.workflows  # noqa: F401

    before = state()
    main(["graph", "first-level", "--out", "graph.dot"], standalone_mode=False)
    assert state() == before


def test_results_are_linked_only_from_a_cache_that_is_deleted(subject_files, monkeypatch):
    link, folders = os.link, set()
    monkeypatch.setattr(os, "link", lambda a, b: folders.add(b.parent.name) or link(a, b))
    inputs = "fit", subject_files.bold, "--events", subject_files.events, "--method", "vb"
    spatialvb(*inputs, "--no-report", "--out", "linked")
    spatialvb(*inputs, "--no-report", "--out", "copied", "--work-dir", "work")
    linked, copied = (os.stat(f"{out}/mask.nii.gz") for out in ("linked", "copied"))
    assert (linked.st_nlink, linked.st_size, linked.st_mode) == (1, copied.st_size, copied.st_mode)
    assert folders == ({"linked"} if sys.platform == "linux" else set())
