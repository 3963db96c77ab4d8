"""Kernels are compiled once, whichever processes ask. A copy of the package has toy kernels."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nipype_spatialvb.compute._cache_folder import PACKAGE

KERNEL = "from . import kernel\n"
TOYS = {
    "inner": KERNEL + "@kernel\ndef scale(x): return 2 * x\n",
    "outer": KERNEL + "from .inner import scale\n@kernel\ndef step(x): return scale(x) + 1\n",
}
CALL = """
import numba
from nipype_spatialvb.compute._compiling import dispatcher_for
from nipype_spatialvb.compute.outer import step
users_folder = numba.config.CACHE_DIR
print(step(10), "loaded" if dispatcher_for(step.__wrapped__).stats.cache_hits else "compiled")
assert numba.config.CACHE_DIR == users_folder
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"


@pytest.fixture(autouse=True)
def toys():
    """Gives the folder of the toy kernels."""
    left_out = shutil.ignore_patterns("__pycache__", "io", "report", "estimators")
    folder = shutil.copytree(PACKAGE, Path(PACKAGE.name), ignore=left_out) / "compute"
    for name, source in TOYS.items():
        (folder / f"{name}.py").write_text(source)
    names = (f"{PACKAGE.name}.compute.{name}" for name in ("inner:scale", "outer:step"))
    (folder / "catalogue.json").write_text(json.dumps({"toys": {n: [["int64"]] for n in names}}))
    return folder


def start(*arguments):
    settings = os.environ | {"PYTHONPATH": str(Path.cwd()), "NUMBA_CACHE_DIR": "cache"}
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, *arguments], env=settings, text=True, **pipes)


def finish(process):
    """What the process printed, and whether it said that it was compiling."""
    printed, said = process.communicate()
    assert process.returncode == 0, said
    return printed.strip(), "compiling the numerical code" in said


def call():
    return finish(start("-c", CALL))


@pytest.mark.slow
def test_of_jobs_that_start_together_one_compiles():
    jobs = [start("-c", CALL) for _ in range(3)]
    assert sorted(map(finish, jobs)) == [("21 loaded", False)] * 2 + [("21 loaded", True)]


def test_an_edit_to_a_kernel_in_another_file_is_noticed(toys):
    assert call() == ("21 loaded", True)
    (toys / "inner.py").write_text(TOYS["inner"].replace("2 * x", "30 * x"))
    assert call() == ("301 loaded", True)


@pytest.mark.slow
def test_a_snapshot_saves_compiling_and_a_damaged_file_is_replaced():
    assert finish(start("-m", "nipype_spatialvb.compute"))[1]
    (cache,) = Path("cache").glob("*-user*")
    shutil.rmtree(cache)
    assert call() == ("21 loaded", False)
    for path in cache.glob("*/*.nbc"):
        path.write_bytes(path.read_bytes()[:-100])
    assert [call(), call()] == [("21 compiled", False), ("21 loaded", False)]


@pytest.mark.slow
def test_a_full_disk_is_no_error():
    printed, said = start("-B", "-c", FULL_DISK + CALL).communicate()
    assert printed == "21 compiled\n", said
    assert "cannot be kept" in said
