"""Running a study, and reading what it wrote."""

import csv
import subprocess
import sys
import time
from pathlib import Path

from numpy.testing import assert_allclose

from tests.support.files import load_map

PREFIX = "sub-{0}/sub-{0}_task-pictures_space-MNI152NLin2009cAsym"


def bids(study, *more, out="out"):
    """Return the command's words for a quick fit of the example study."""
    words = ["bids", study, out, "participant", "--derivatives", study / "derivatives/fmriprep"]
    words += [] if "--task" in more else ["--task", "pictures"]
    options = "--method vb --no-report --contrast c=face_new-house_new"
    return list(map(str, [*words, *options.split(), *more]))


def start(words, prelude="", **options):
    """Start the command in a new process, which first runs the Python code `prelude`."""
    code = f"{prelude}\nfrom nipype_spatialvb.cli import main\nmain()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *words], **pipes, **options)


def wait_for(condition, seconds=120):
    """Call `condition` until its result is true, and return that. Fail after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def rows(out="out"):
    """Read a study's ``subjects.tsv``."""
    with Path(out, "subjects.tsv").open() as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def statuses(out="out"):
    """List each subject's status in a study's folder."""
    return [row["status"] for row in rows(out)]


def results(out):
    """List the files in the subjects' folders, as paths within `out`."""
    return sorted(path.relative_to(out) for path in Path(out).glob("sub-*/**/*") if path.is_file())


def assert_same_results(out, expected):
    """Assert that two studies have the same files and maps, and that all in `out` are done."""
    assert results(out) == results(expected)
    maps = [name for name in results(out) if name.suffix == ".gz"]
    assert maps
    for name in maps:
        assert_allclose(load_map(out / name), load_map(expected / name), atol=1e-6, err_msg=name)
    assert set(statuses(out)) == {"done"}


def fit_times(out="out"):
    """List the times, in nanoseconds, at which the subjects were last fitted."""
    paths = sorted(Path(out).glob(".work/**/estimate/fit.npz"))
    return [path.stat().st_mtime_ns for path in paths]
