"""Run every command and method with two checkouts, and compare all that they write and print.

For a change that should alter no result:

    git worktree add ../before COMMIT
    python benchmarks/same_outputs.py ../before . SCRATCH_FOLDER [--only PATTERN]

The first checkout's results stay in the scratch folder, and serve the next comparison too.
SPATIALVB_TEST_DATA adds the auditory run and Haxby's twelve runs to the simulated data.

Each file that is not identical gets a line with its largest relative difference. The exit status
is 1 if any differs by more than rounding, or if a command fails.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import nibabel as nib
import numpy as np

sys.path.insert(0, str(Path(__file__).absolute().parents[1]))

from benchmarks.sameness.comparison import compare_files
from benchmarks.sameness.inputs import write_inputs
from benchmarks.sameness.jobs import all_jobs

Jobs = Mapping[str, list[str]]

_PRINTED = ".printed.txt"
# Times, dates and the notice that kernels are being compiled differ from run to run.
_VARYING = re.compile(r"^(Time taken: |\d{4}-\d\d-\d\d |Note: compiling ).*\n", re.M)


def choose_jobs(jobs: Jobs, pattern: str) -> Jobs:
    """Keep the jobs whose names match `pattern`, and those whose results they read."""
    chosen = {name for name in jobs if re.search(pattern, name)}
    for name in reversed(list(jobs)):
        if name in chosen:
            words = [word for command in jobs[name] for word in command.split()[1:]]
            if not jobs[name][0].startswith("graph"):  # its words name workflows, not folders
                chosen |= {word.partition("/")[0] for word in words}
    return {name: commands for name, commands in jobs.items() if name in chosen}


def prepare_inputs(folder: Path, real_data: Path | None) -> None:
    """Write the simulated inputs unless they are there, and tissue classes for Haxby's slice."""
    if not folder.exists():
        write_inputs(folder)
    if real_data:
        mask = nib.load(real_data / "haxby/mask.nii.gz")
        classes = 1 + np.indices(mask.shape, np.uint8)[0] // 14
        nib.save(nib.Nifti1Image(classes, mask.affine), folder / "tissues.nii")


def run_side(checkout: Path, folder: Path, jobs: Jobs) -> None:
    """Run with `checkout` each job that has not yet succeeded in `folder`.

    Both sides work under the same path, since the results record it.
    """
    environment = os.environ | {"PYTHONPATH": str(checkout.absolute())}
    folder.mkdir(exist_ok=True)
    running = folder.rename(folder.with_name("running"))
    try:
        for name, commands in jobs.items():
            if (record := running / f"{name}{_PRINTED}").exists():
                continue
            shutil.rmtree(running / name, ignore_errors=True)
            start = _cpu_seconds()
            lines = [line.format_map({"in": "../inputs", "out": name}) for line in commands]
            try:
                record.write_text("".join(_run(line, running, environment) for line in lines))
                print(f"{folder.name}, {name}: {_cpu_seconds() - start:.1f} CPU s", flush=True)
            except subprocess.CalledProcessError as error:
                print(f"{folder.name}, {name}: FAILED\n{error.stderr}", flush=True)
    finally:
        running.rename(folder)


def _run(line: str, folder: Path, environment: Mapping[str, str]) -> str:
    """Run one command, and return its words and what it printed."""
    command = [sys.executable, "-m", "nipype_spatialvb", *line.split()]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=True
    )
    return f"$ {line}\n" + _VARYING.sub("", done.stdout + done.stderr)


def _cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def result_files(folder: Path, names: Collection[str]) -> set[Path]:
    """List what the jobs of these names wrote and printed, without logs and Nipype's cache."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        path
        for path in paths
        if path.parts[0].removesuffix(_PRINTED) in names
        and path.suffix != ".log"
        and ".work" not in path.parts
    }


def compare_sides(before: Path, after: Path, names: Collection[str]) -> bool:
    """Print how the two sides' files differ, and return whether they are equal to rounding."""
    records = {name: [side / f"{name}{_PRINTED}" for side in (before, after)] for name in names}
    failed = [name for name, paths in records.items() if not all(map(Path.exists, paths))]
    old, new = (result_files(side, set(names) - set(failed)) for side in (before, after))
    verdicts = Counter[str]()
    for path in sorted(old | new):
        if path in old and path in new:
            verdict, detail = compare_files(before / path, after / path)
        else:
            verdict, detail = "DIFFERENT", f"only {'before' if path in old else 'after'}"
        verdicts[verdict] += 1
        if verdict != "identical":
            print(f"{verdict}: {path}: {detail}")
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    print(f"{len(names)} jobs, {len(failed)} failed{': ' * bool(failed)}{' '.join(failed)}.")
    print(f"Files: {counts}.")
    return not (failed or verdicts["DIFFERENT"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("before", "after", "scratch"):
        parser.add_argument(name, type=Path)
    parser.add_argument(
        "--only",
        default="",
        metavar="PATTERN",
        help="a regular expression that picks jobs by name, as in 'group|model' or '^demo-vb'",
    )
    parser.add_argument("--before-only", action="store_true", help="run that side, and stop")
    arguments = parser.parse_args()
    data = os.environ.get("SPATIALVB_TEST_DATA")
    real_data, scratch = Path(data).absolute() if data else None, arguments.scratch.absolute()
    if not (jobs := choose_jobs(all_jobs(real_data), arguments.only)):
        parser.error(f"no job matches. The jobs are {', '.join(all_jobs(real_data))}")

    prepare_inputs(scratch / "inputs", real_data)
    run_side(arguments.before, scratch / "before", jobs)
    if arguments.before_only:
        return
    shutil.rmtree(scratch / "after", ignore_errors=True)
    run_side(arguments.after, scratch / "after", jobs)
    sys.exit(not compare_sides(scratch / "before", scratch / "after", jobs))


if __name__ == "__main__":
    main()
