"""A study on two processes against one, and the time to build its graph as it grows.

Run it with nothing else on the machine.
"""

import argparse
import logging
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from nipype_spatialvb.simulation import simulate_subject, write_subject
from nipype_spatialvb.simulation._subject import SubjectFiles
from nipype_spatialvb.workflows import init_study_wf

SHAPE, N_SCANS = (53, 63, 52), 351
SETTINGS = {
    "`Linear`, one CPU": "--plugin Linear --n-procs 1",
    "`MultiProc`, one process": "--plugin MultiProc --n-procs 1",
    "`MultiProc`, two processes": "--plugin MultiProc --n-procs 2",
}


class Ready(Exception):
    """Stops a workflow, and carries the time at which its graph was ready."""

    pass


class StoppingPlugin:
    """Ends the run at the moment that a real plugin would start its first node."""

    plugin_args = None

    def run(self, *arguments: object, **options: object) -> None:
        raise Ready(time.perf_counter())


def link_study(root: Path, files: SubjectFiles, n_subjects: int) -> None:
    """Lay out a study in which every subject links to the same data."""
    for number in range(n_subjects):
        folder = root / f"fmriprep/sub-{number:04d}/func"
        folder.mkdir(parents=True)
        stem = f"sub-{number:04d}_task-t_space-MNI_desc"
        (folder / f"{stem}-preproc_bold.nii.gz").symlink_to(files.bold)
        (folder / f"{stem}-brain_mask.nii.gz").symlink_to(files.mask)
    shutil.copy(files.events, root / "task-t_events.tsv")


def seconds_to_run(root: Path, options: str) -> float:
    """Time ``spatialvb bids`` on the study, as a whole process with no cache."""
    shutil.rmtree(root / "out", ignore_errors=True)
    words = f"bids . out participant --derivatives fmriprep --task t --no-confounds {options}"
    command = [sys.executable, "-m", "nipype_spatialvb", *words.split(), "--contrast", "d=a - b"]
    start = time.perf_counter()
    subprocess.run(command, cwd=root, check=True, capture_output=True)
    return time.perf_counter() - start


def seconds_to_build(root: Path) -> float:
    """Time the study from building its workflow until its first node could start."""
    start = time.perf_counter()
    places = {"bids_dir": root, "derivatives_dir": root, "output_dir": root / "out"}
    try:
        init_study_wf(**places, task="t", confounds=False).run(StoppingPlugin())
    except Ready as ready:
        return ready.args[0] - start
    raise AssertionError("the plugin was never called")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = range(parser.parse_args().repeats)
    logging.getLogger("nipype.workflow").setLevel(logging.ERROR)
    with TemporaryDirectory() as scratch:
        subject = simulate_subject(shape=SHAPE, n_scans=N_SCANS, conditions=tuple("abcd"))
        files = write_subject(subject, Path(scratch, "subject"))
        roots = {count: Path(scratch, str(count)) for count in (1, 8, 100, 300, 1000)}
        for count, root in roots.items():
            link_study(root, files, count)
        seconds_to_run(roots[1], "")  # compiles the kernels
        seconds_to_build(roots[1])
        rounds = [[seconds_to_run(roots[8], text) for text in SETTINGS.values()] for _ in repeats]
        print("| Eight subjects | Seconds | Speed | Range |\n|---|---|---|---|")
        for column, name in enumerate(SETTINGS):
            speeds = [min(times[:2]) / times[column] for times in rounds]
            seconds = median(times[column] for times in rounds)
            spread = f"{min(speeds):.2f} to {max(speeds):.2f}"
            print(f"| {name} | {seconds:.1f} | {median(speeds):.2f} | {spread} |")
        print("\n| Subjects | Seconds to the first node | Milliseconds each |\n|---|---|---|")
        for count in (100, 300, 1000):
            seconds = median(seconds_to_build(roots[count]) for _ in repeats)
            print(f"| {count:,} | {seconds:.1f} | {1000 * seconds / count:.1f} |")


if __name__ == "__main__":
    main()
