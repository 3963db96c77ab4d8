import csv
import fcntl
import io
import logging
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import pytest

from nipype_spatialvb.console import Progress
from nipype_spatialvb.console._streams import SafeStream
from nipype_spatialvb.execution._queue import _last_progress
from tests.support.files import spatialvb
from tests.support.studies import bids

STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d "
CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")
ERASE = "\r\x1b[K"


@pytest.fixture
def fit(subject_files):
    words = ["fit", subject_files.bold, "--events", subject_files.events, "--method", "vb"]
    return [*map(str, words), "--no-report", "--contrast", "f=faces", "--out", "out"]


def start(words, env=(), **streams):
    command = [sys.executable, "-m", "nipype_spatialvb", *words]
    return subprocess.Popen(command, env=os.environ | dict(env), **streams)


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_a_log_has_a_few_stamped_lines(fit, plugin):
    lines = spatialvb(*fit, "--plugin", plugin).stderr.splitlines()
    assert all(re.match(STAMP, line) and not CONTROL.search(line) for line in lines)
    texts = [re.sub(STAMP, "", line) for line in lines]
    assert texts[0] == "Reading the data"
    assert texts[-1] == "Mapping the contrasts"
    assert any(text.startswith("Fitting: iteration 1:") for text in texts)
    assert sum("iteration" in text for text in texts) <= 3


def test_the_summary_gives_the_strongest_peak(fit):
    output = spatialvb(*fit, "--contrast", "any=faces; houses", "--contrast", "no=-faces").stdout
    with open("out/contrast-f_clusters.tsv") as stream:
        rows = [{k: float(v) for k, v in r.items()} for r in csv.DictReader(stream, delimiter="\t")]
    sizes, best = {r["cluster"]: r["n_voxels"] for r in rows}, max(rows, key=lambda r: r["score"])
    found = re.search(
        r"^f: P\(effect > 0\) > 0.95 in (\d+) of \d+ voxels, (\d+) clusters? \(uncorrected\).\n"
        r"  Strongest peak at \((\S+), (\S+), (\S+)\) mm: (\S+) \(SD (\S+)\) % of the global mean",
        output,
        re.M,
    )
    expected = [sum(sizes.values()), len(sizes), *map(best.get, ("x", "y", "z", "effect", "sd"))]
    assert list(map(float, found.groups())) == pytest.approx(expected, abs=0.005)
    assert re.search(r"any: P\(any effect\) .*\n  Strongest peak at \(.*\) mm\.\n", output)
    assert output.startswith("The vb method cannot be calibrated")
    assert re.search(rf"Time taken: \d.*\nResults: {re.escape(str(Path.cwd()))}/out\n$", output)


def test_quiet_gives_only_warnings_and_verbose_all(fit):
    assert spatialvb(*fit, "-q").output == ""
    (line,) = spatialvb(*fit, "--quiet", "--max-iterations", 1).output.splitlines()
    assert line.startswith("Warning: The fit did not converge")
    verbose = spatialvb(*fit, "-v")
    assert "[Node]" in verbose.stderr
    assert f"Converged after {verbose.stderr.count('Fitting: iteration')} it" in verbose.stdout
    assert "contradict" in spatialvb(*fit, "-q", "-v", status=2).stderr


@pytest.mark.slow
def test_a_study_counts_its_subjects(coarse_study):
    result = spatialvb(*bids(coarse_study))
    counts = re.findall(
        rf"^{STAMP}sub-0\d: finished. (\d) of 3 subjects done$", result.stderr, re.M
    )
    assert counts == ["1", "2", "3"]
    assert result.stdout.startswith("c: P(effect > 0) > 0.95 in 3 subjects (uncorrected).")
    assert "3 of 3 fits converged." in result.stdout


@pytest.mark.slow
def test_a_terminal_gets_one_line_that_fits_and_is_erased(fit):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 20, 0, 0))
    command, shown = start(fit, {"TERM": "xterm"}, stdout=theirs, stderr=theirs), b""
    os.close(theirs)
    with suppress(OSError), open(ours, "rb", buffering=0) as screen:
        while part := screen.read(4096):
            shown += part
    assert command.wait() == 0
    _, *frames, last = shown.decode().split(ERASE)
    assert frames[0] == "[0:00] Starting"
    assert len(frames) > 1
    assert all(re.fullmatch(r"\[\d+:\d\d\] .{1,13}", line) and len(line) < 20 for line in frames)
    assert last.startswith("The vb method")


def test_users_text_brings_no_control_code(fit):
    text = "a\x1b[2J\x07\r\x9b\u202eb"
    outputs = [
        spatialvb(*fit, "--contrast", f"{text}\nc=houses", "--out", text, "-v").output,
        spatialvb(*fit, "--mask", text, status=2).output,
        spatialvb("graph", "anova", "--out", "g.svg", text, status=2).output,
    ]
    for output in outputs:
        assert not CONTROL.search(output)
        assert r"\x07\x0d\x9b\u202eb" in output
    assert r"b\nc: P(effect" in outputs[0]


@pytest.mark.slow
def test_an_ascii_locale_no_home_and_a_closed_pipe_do_no_harm(fit):
    bare = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "HOME": "/nonexistent"}
    unread, closed = os.pipe()
    os.close(unread)
    command = start([*fit, "--out", "é"], bare, stdout=subprocess.PIPE, stderr=closed)
    assert start(["fit", "--help"], stdout=closed).wait() == 0
    os.close(closed)
    assert command.communicate()[0].endswith(rb"/\xc3\xa9" + b"\n")
    assert command.returncode == 0
    assert Path("é/fit.json").exists()


def test_text_that_the_locale_lacks_is_escaped():
    raw = io.TextIOWrapper(io.BytesIO(), encoding="latin-1")
    SafeStream(raw).write("é顔")
    assert raw.buffer.getvalue() == b"\xe9\\u9854"


def test_a_log_is_throttled_but_never_long_silent():
    log, now = io.StringIO(), 0
    progress = Progress(SafeStream(log), clock=lambda: now)
    progress.handle(logging.makeLogRecord({"event": "started", "step": "estimate"}))
    for now in range(1, 200):
        if now < 70:
            progress.handle(logging.makeLogRecord({"event": "working", "msg": f"sweep {now}"}))
        progress.tick()
    assert re.sub(STAMP, "", log.getvalue()).splitlines() == [
        "Fitting",
        "Fitting: sweep 1",
        "Fitting: sweep 31",
        "Fitting: sweep 61",
        "Still running after 2:01. Fitting: sweep 69",
        "Still running after 3:01. Fitting: sweep 69",
    ]


def test_an_anatomy_needs_the_report_and_is_checked_before_the_fit(fit, example_study):
    Path("t1.nii").write_text("no image")
    for words in (fit, bids(example_study)):
        refusal = spatialvb(*words, "--anatomy", "t1.nii", status=2).output
        assert "--anatomy serves only the report" in refusal
        words.remove("--no-report")
        output = spatialvb(*words, "--anatomy", "t1.nii", status=2).output
        assert output.startswith("Error:")
        assert "t1.nii: the image is truncated, damaged or not NIfTI" in output


def test_a_slurm_jobs_last_progress_is_read_from_its_log():
    log = Path("log.txt")
    assert _last_progress(log) == ""
    lines = [f"nipype.interface.spatialvb INFO:\n\t Fitting: sweep {n} of 99\n" for n in range(90)]
    log.write_bytes(b"\xff" + "".join(lines).encode() + b"\t Fitting: swe")
    assert _last_progress(log) == "Fitting: sweep 89 of 99"
