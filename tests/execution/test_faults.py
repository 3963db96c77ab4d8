"""After each fault, a rerun ends with the results of an undisturbed run."""

import errno
import os
import resource
import shutil
import signal
from pathlib import Path

import pytest

from nipype_spatialvb.interfaces import EstimateVB
from tests.support.files import spatialvb
from tests.support.studies import (
    PREFIX,
    assert_same_results,
    bids,
    fit_times,
    results,
    rows,
    start,
    statuses,
    wait_for,
)

LOCAL = pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
STALL_SUBJECT_2 = """
import os, pathlib, time
from nipype_spatialvb.interfaces import EstimateVB
fit, flag = EstimateVB._execute, pathlib.Path("stalled").absolute()
def stall(self, folder, inputs):
    if "sub-02" in str(folder):
        flag.write_text(str(os.getpid()))
        time.sleep(600)
    return fit(self, folder, inputs)
EstimateVB._execute = stall
"""


def stalled_process():
    return int(wait_for(lambda: Path("stalled").exists() and Path("stalled").read_text()))


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


@pytest.mark.slow
@LOCAL
@pytest.mark.parametrize("number", [1, 2])
def test_a_corrupt_subject_stops_no_other(study, undisturbed, plugin, number):
    path = max(study.glob(f"derivatives/fmriprep/sub-0{number}/func/*_bold.nii.gz"))
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2] if number == 2 else b"not an image")
    output = spatialvb(*bids(study, "--plugin", plugin), status=1).output
    assert f"sub-0{number}: {path}" in output
    assert "Traceback" not in output
    assert statuses() == ["failed" if n == number else "done" for n in (1, 2, 3)]
    assert path.name in rows()[number - 1]["cause"]
    assert not list(Path().rglob("crash*"))

    others = fit_times()
    path.write_bytes(whole)
    spatialvb(*bids(study, "--plugin", plugin))
    assert set(others) < set(fit_times())
    assert_same_results(Path("out"), undisturbed)


def test_a_killed_worker(study, undisturbed, monkeypatch):
    fit = EstimateVB._execute

    def die(self, folder, inputs):
        if "sub-02" in str(folder):
            os.kill(os.getpid(), signal.SIGKILL)
        return fit(self, folder, inputs)

    with monkeypatch.context() as patch:
        patch.setattr(EstimateVB, "_execute", die)
        output = spatialvb(*bids(study), status=1).output
    assert "sub-02: The step estimate failed: its worker was killed" in output
    assert statuses() == ["done", "failed", "done"]
    spatialvb(*bids(study))
    assert_same_results(Path("out"), undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "number"),
    [
        ("Linear", signal.SIGINT),
        ("MultiProc", signal.SIGINT),
        ("MultiProc", signal.SIGTERM),
        ("MultiProc", signal.SIGKILL),
    ],
)
def test_an_interrupt(study, undisturbed, plugin, number):
    # A shell starts background commands, such as this suite, with SIGINT ignored.
    hearing = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start(bids(study, "--plugin", plugin), STALL_SUBJECT_2, **hearing) as command:
        try:
            worker = stalled_process()
        finally:
            command.send_signal(number)
        output = command.communicate(timeout=60)[0]
    wait_for(lambda: not is_running(worker))
    if number != signal.SIGKILL:
        assert (command.returncode, "Interrupted" in output) == (130, True)
        assert "Traceback" not in output
    assert statuses()[1] == "unfinished"
    spatialvb(*bids(study))
    assert_same_results(Path("out"), undisturbed)


INTERRUPT_A_FORK = """
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal({number}))
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_while_a_worker_is_forked(study, number):
    command = start(bids(study, "--plugin", "MultiProc"), INTERRUPT_A_FORK.format(number=+number))
    output = command.communicate(timeout=120)[0]
    assert (command.returncode, "Interrupted" in output) == (130, True), output
    assert "Traceback" not in output


@pytest.mark.slow
def test_a_disk_that_fills_during_the_work(study, undisturbed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    command = start(bids(study), preexec_fn=limit)
    output = command.communicate(timeout=120)[0]
    assert command.returncode == 1
    assert "The step prepare_bold failed: OSError: [Errno 27] File too large" in output
    assert not list(Path("out").rglob("prepared.npz"))
    spatialvb(*bids(study))
    assert_same_results(Path("out"), undisturbed)


@pytest.mark.slow
@LOCAL
def test_a_failed_copy_leaves_the_earlier_results_whole(study, undisturbed, plugin, monkeypatch):
    spatialvb(*bids(study, "--ar-order", 0))
    earlier = {path: path.read_bytes() for path in Path("out/sub-02").iterdir()}
    copy = shutil.copyfile

    def fill_up(source, target):
        if "sub-02" in str(target) and "stat-ppm" in str(source):
            Path(target).write_bytes(b"half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return copy(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", fill_up)
        output = spatialvb(*bids(study, "--plugin", plugin), status=1).output
    assert "No space left on device" in output
    assert statuses() == ["done", "failed", "done"]
    assert {path: path.read_bytes() for path in Path("out/sub-02").iterdir()} == earlier
    spatialvb(*bids(study))
    assert_same_results(Path("out"), undisturbed)


@pytest.mark.slow
def test_two_commands_may_share_a_folder_but_not_a_subject(study, subject_files, undisturbed):
    with start(bids(study, "--participant-label", "02"), STALL_SUBJECT_2) as first:
        try:
            stalled_process()
            assert "another command is writing sub-02" in spatialvb(*bids(study), status=2).output
            single = [subject_files.bold, "--events", subject_files.events, "--out", "out"]
            assert "another command" in spatialvb("fit", *single, status=2).output
            spatialvb(*bids(study, "--participant_label", "01", "sub-03"))
        finally:
            first.terminate()
    assert statuses() == ["done", "unfinished", "done"]
    spatialvb(*bids(study, "--participant-label", "02"))
    assert_same_results(Path("out"), undisturbed)


@pytest.mark.slow
def test_a_rerun_does_only_what_is_missing_or_changed(study):
    spatialvb(*bids(study))
    first, names = fit_times(), results("out")
    Path(f"out/{PREFIX.format('01')}_mask.nii.gz").unlink()
    spatialvb(*bids(study, "--plugin", "Linear", "--contrast", "new=face_new - face_old"))
    assert fit_times() == first
    assert set(names) < set(results("out"))
    assert Path(f"out/{PREFIX.format('03')}_contrast-new_stat-ppm_statmap.nii.gz").exists()

    events = min(study.glob("sub-02/func/*_events.tsv"))
    events.write_text("".join(events.read_text().splitlines(keepends=True)[:-1]))
    spatialvb(*bids(study))
    assert [a == b for a, b in zip(first, fit_times(), strict=True)] == [True, False, True]
    assert all(".previous" in str(name) for name in set(results("out")) - set(names))

    min(Path("out/.work").rglob("prepared.npz")).unlink()  # as when scratch space is purged
    spatialvb(*bids(study))
    assert statuses() == ["done"] * 3
