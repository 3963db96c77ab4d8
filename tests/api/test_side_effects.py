import os
import subprocess
import sys
from pathlib import Path

import pytest

import nipype_spatialvb as svb

# As in a notebook, __main__ has no file, and so Nipype would check its version on import.
SESSION = """
import logging, os, sys, threading, types

calls, variables = [], dict(os.environ)
check = types.SimpleNamespace(check_available_version=lambda *_: calls.append("version"))
sys.modules["etelemetry"] = check

def refuse_network(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyaddr", "os.chdir"):
        calls.append(event)
        raise OSError(event)

import nipype_spatialvb as svb
assert not {"numpy", "nipype"} & set(sys.modules)
sys.addaudithook(refuse_network)

import numpy as np
from nipype_spatialvb import interfaces, workflows
for name in interfaces.__all__:
    getattr(interfaces, name)()
workflows.init_first_level_wf(output_dir="out"), workflows.init_noise_comparison_wf()
workflows.init_group_wf(output_dir="out")
places = {"bids_dir": sys.argv[1], "derivatives_dir": f"{sys.argv[1]}/derivatives"}
workflows.init_study_wf(**places, output_dir="out", task="pictures")

import threadpoolctl, scipy.linalg

def state():
    loggers = map(logging.getLogger, ("", "nipype", "nipype.interface.spatialvb"))
    return (
        [(log.level, log.propagate, [*log.handlers], [*log.filters]) for log in loggers],
        [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
        threading.active_count(),
        np.geterr(),
    )

before = state()
data = np.random.default_rng(0).normal(100, 1, (6, 5, 4, 60))
copy, events = data.copy(), {"onset": [10, 50, 90], "duration": 10}
result = svb.fit(data, affine=np.eye(4), tr=2, events=events)
result.write_report("report.html", "event")
assert state() == before and (data == copy).all() and not calls, calls
assert os.environ == variables
"""


def unset_environment():
    return {k: v for k, v in os.environ.items() if not k.startswith(("NIPYPE_", "KMP_"))}


@pytest.mark.slow
def test_a_session_is_silent_offline_and_left_as_it_was(tmp_path, example_study):
    (scratch := tmp_path / "scratch").mkdir()
    settings = unset_environment()
    settings |= {"TMPDIR": str(scratch), "PYTHONPATH": str(Path(svb.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", SESSION, example_study], env=settings, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["report.html", "scratch"]


IMPORTS = """
import gc, importlib, os, pkgutil, sys

sys.modules["etelemetry"] = None  # so that Nipype's version check would fail

def state():
    return dict(os.environ), gc.get_threshold()

before = state()
importlib.import_module(f"nipype_spatialvb.{sys.argv[1]}")
for module in pkgutil.walk_packages(sys.modules["nipype_spatialvb"].__path__, "nipype_spatialvb."):
    if module.ispkg:
        importlib.import_module(module.name)
assert state() == before, state()[0].items() ^ before[0].items()
"""


@pytest.mark.slow
@pytest.mark.parametrize("first", ["workflows", "execution"])
def test_no_import_changes_the_environment_or_asks_for_nipypes_version(first):
    command = [sys.executable, "-c", IMPORTS, first]
    done = subprocess.run(command, env=unset_environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


IN_MEMORY = """
import os, sys
import numpy as np
import nipype_spatialvb as svb

written = []

def note(event, arguments):
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if is_write and isinstance(arguments[0], int):  # it was noted when it was opened by name
        return
    if (is_write or event == "os.mkdir") and "__pycache__" not in str(arguments[0]):
        written.append(arguments[0])

sys.addaudithook(note)
data = np.random.default_rng(0).normal(100, 1, (6, 5, 4, 60))
given = {"events": {"onset": [10, 50, 90], "duration": 10}, "affine": np.eye(4), "tr": 2}
more = {"mask": np.ones((6, 5, 4)), "confounds": np.cos(np.arange(60)), "outliers": [3]}
svb.fit(data, **given, **more).contrast("event")
result = svb.fit(data, **given, method="mcmc", ar_order=0, max_iterations=200)
assert not written, written
result.write_report("report.html", "event")
assert not {"nipype", "traits", "networkx"} & set(sys.modules)
"""


@pytest.mark.slow
def test_a_fit_of_arrays_writes_no_file_and_imports_no_nipype():
    """Apart from the caches of Python's bytecode and of our kernels."""
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    done = subprocess.run([sys.executable, "-c", IN_MEMORY], env=settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_the_lazy_names_behave_as_others():
    assert set(svb.__all__) <= set(dir(svb))
    assert all(hasattr(svb, name) for name in svb.__all__)
    assert not hasattr(svb, "fits")
