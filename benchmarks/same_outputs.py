"""Run every command and method with two checkouts, and compare all that they write and print.

For a change that should alter no result:

    git worktree add ../before COMMIT
    python benchmarks/same_outputs.py ../before . SCRATCH_FOLDER

The first checkout's results stay in the scratch folder, and serve the next comparison too.
SPATIALVB_TEST_DATA adds the auditory run and Haxby's twelve runs to the demo's subject.
"""

import argparse
import html
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np

METHODS = ("adaptive", "vb", "joint", "diffusion", "svglm", "ssglm", "mcmc", "svaro")
VARIANTS = (
    "--method vb --prior wgl --ar-prior gmrf --slicewise --basis canonical+time --scaling voxel",
    "--method vb --prior loreta --ar-order 1 --conditioned-scans 4 --high-pass 90",
    "--method vb --prior uninformative --ar-prior tissue --tissue-labels tissues.nii",
    "--method joint --prior matern --ar-order 0",
    "--method adaptive --basis fir --basis-order 4 --ar-prior shrinkage --seed 3",
    "--method diffusion --prior euclidean --slicewise --eigenmodes 0.1 --kernel-at 17 21 0",
    "--method diffusion --prior shrinkage --ar-order 2",
    "--method ssglm --constants paper --slicewise --ar-order 1",
    "--method svaro --prior ugl --ising-sparsity -2 --chains 1 --max-iterations 30",
)
_TEMPORARY = re.compile(r"/spatialvb-\w{8}/")
_VARYING = re.compile(r"^Time taken: .*\n|^\d{4}-\d\d-\d\d .*\n", re.M)


def commands(real_data: Path | None) -> Iterator[tuple[str, str]]:
    """The name of each output folder, and the command that fills it."""
    demo = "demo-vb/simulated/bold.nii.gz --events demo-vb/simulated/events.tsv"
    subjects = {"demo": (demo, "faces", "0 0 0 9")}
    for method in METHODS:
        yield f"demo-{method}", f"demo {_method(method)}"
    if real_data:
        folder = real_data / "auditory"
        auditory = f"{folder}/w_bold.nii.gz --events {folder}/events.tsv --tr 7"
        haxby = f"--mask {real_data}/haxby/mask.nii.gz"
        for run in sorted(real_data.glob("haxby/sub001/BOLD/task001_run*")):
            haxby += f" {run}/bold_1slice.nii.gz --events {run}/bold_events.tsv"
            haxby += f" --confounds {run}/bold_moest.txt"
        real = {
            "auditory": (auditory, "listening", "57 -22 11 6"),
            "haxby": (haxby, "house-face --contrast f=house;face", "17 21 0 6"),
        }
        for name, (inputs, contrast, _) in real.items():
            for method in METHODS:
                yield f"{name}-{method}", f"fit {inputs} --contrast c={contrast} {_method(method)}"
        for number, variant in enumerate(VARIANTS):
            yield f"haxby-variant{number}", f"fit {haxby} --contrast c=house-face {variant}"
        tissues = "--ar-order 1 --tissue-labels tissues.nii"
        yield "haxby-tissues", f"noise {haxby} {tissues}"
        yield "haxby-search", f"bases {haxby} --sphere 17 21 0 4 --search --region-summary mean"
        subjects |= real
    for name, (inputs, contrast, sphere) in subjects.items():
        if name != "auditory":  # which has one condition
            yield f"{name}-anova", f"anova {inputs} --factor trial_type"
            yield f"{name}-regions", f"anova {inputs} --factor trial_type --sphere {sphere}"
        yield f"{name}-bases", f"bases {inputs} --sphere {sphere}"
        yield f"{name}-noise", f"noise {inputs} --ar-order 0 --ar-order 2"
        averaged = f"--sphere {sphere} --contrast c={contrast.split()[0]}"
        yield f"{name}-compare", f"compare {name}-vb {name}-joint {averaged}"
    study = "example {} participant --derivatives example/derivatives/fmriprep --task pictures"
    yield "study", f"bids {study} --contrast c=face_new-house_new"
    yield "study-anova", f"bids {study} --analysis anova --factor category --factor novelty"
    yield "graph.dot", "graph study"


def _method(name: str) -> str:
    return f"--method {name}" + " --max-iterations 40" * (name in ("mcmc", "svaro"))


def run(checkout: Path, scratch: Path, side: str, jobs: list[tuple[str, str]]) -> None:
    """Both sides run under the same path, since the results record it."""
    environment = os.environ | {"PYTHONPATH": str(checkout.absolute())}
    (scratch / side).mkdir(parents=True, exist_ok=True)
    here = (scratch / side).rename(scratch / "running")
    try:
        for name, command in jobs:
            if (printed := here / f"{name}.txt").exists():
                continue
            words = command.format(name) if "{}" in command else f"{command} --out {name}"
            done = subprocess.run(
                [sys.executable, "-m", "nipype_spatialvb", *words.split()],
                cwd=here,
                env=environment,
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(f"{side}, {name}: {done.stderr}")
            printed.write_text(_VARYING.sub("", done.stdout + done.stderr))
    finally:
        here.rename(scratch / side)


def write_inputs(folder: Path, real_data: Path | None) -> None:
    from nipype_spatialvb.simulation import write_example_study

    write_example_study(folder / "example", n_subjects=2)
    if real_data:
        mask = nib.load(real_data / "haxby/mask.nii.gz")
        classes = 1 + np.indices(mask.shape, np.uint8)[0] // 14
        nib.save(nib.Nifti1Image(classes, mask.affine), folder / "tissues.nii")


def content(path: Path) -> object:
    """Equal for two files that differ at most in the order of settings, or a temporary name."""
    if path.suffix == ".json":
        return json.loads(_TEMPORARY.sub("", path.read_text()))
    if path.suffix == ".html":
        return sorted(html.unescape(path.read_text()).splitlines())
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            found = {name: (own.dtype, own.shape, own.tobytes()) for name, own in arrays.items()}
        return found | {"header": json.loads(found["header"][2])}
    return path.read_bytes()


def results(folder: Path) -> set[Path]:
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    skipped = {".work", "example", "tissues.nii"}
    return {path for path in paths if path.suffix != ".log" and not skipped & set(path.parts)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("before", "after", "scratch"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    data = os.environ.get("SPATIALVB_TEST_DATA")
    real_data, scratch = Path(data).absolute() if data else None, arguments.scratch.absolute()
    jobs, sides = list(commands(real_data)), (scratch / "before", scratch / "after")
    shutil.rmtree(sides[1], ignore_errors=True)
    for side in sides:
        write_inputs(side, real_data)
        run(getattr(arguments, side.name), scratch, side.name, jobs)
    old, new = map(results, sides)
    changed = {path for path in old & new if content(sides[0] / path) != content(sides[1] / path)}
    for path in sorted(changed | old ^ new):
        print("differs:" if path in changed else "on one side only:", path)
    print(f"{len(jobs)} commands; {len(old & new) - len(changed)} of {len(old | new)} files equal.")
    sys.exit(bool(changed or old != new))


if __name__ == "__main__":
    main()
