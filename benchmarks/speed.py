"""Time and peak memory of `spatialvb fit`, as ratios to nilearn's GLM in the same run.

Both are whole processes that read the same gzipped run and write a contrast's maps.
Run it with nothing else on the machine.
"""

import argparse
import os
import subprocess
import sys
import time
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

SHAPE, N_SCANS, TR = (53, 63, 52), 351, 2.0
CONDITIONS = ("a", "b", "c", "d")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_data(folder: Path, seed: int, background: float, noise_fwhm: float) -> None:
    from nipype_spatialvb.simulation._subject import simulate_subject, write_subject

    subject = simulate_subject(
        shape=SHAPE, n_scans=N_SCANS, tr=TR, conditions=CONDITIONS, noise_fwhm=noise_fwhm, seed=seed
    )
    size = write_subject(subject, folder, background).bold.stat().st_size
    print(f"{subject.space.n_voxels:,} voxels, {N_SCANS} scans, {size / 1e6:.0f} MB gzipped\n")


def measure(command: list[str], folder: Path) -> Cost:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    with (folder / "log.txt").open("w") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        sys.exit((folder / "log.txt").read_text())
    return Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="vb")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--background", type=float, default=0, help="noise SD outside the brain")
    parser.add_argument("--noise-fwhm", type=float, default=0, help="noise smoothness in voxels")
    arguments = parser.parse_args()

    shared = ["bold.nii.gz", "--events", "events.tsv", "--mask", "mask.nii.gz", "--tr", str(TR)]
    shared += ["--contrast", "difference=a - b"]
    ours = [sys.executable, "-m", "nipype_spatialvb", "fit", *shared, "--out", "ours"]
    ours += ["--method", arguments.method, "--basis", "canonical+time", "--no-report"]
    peer = [sys.executable, str(Path(__file__).resolve().with_name("nilearn_glm.py"))]
    peer += [*shared, "--out", "peer"]

    with TemporaryDirectory() as name:
        folder = Path(name)
        # A child inherits its parent's peak memory, so this process must stay small.
        with get_context("spawn").Pool(1) as pool:
            pool.apply(
                write_data, (folder, arguments.seed, arguments.background, arguments.noise_fwhm)
            )
        first = measure(ours, folder)
        measure(peer, folder)
        pairs = [(measure(ours, folder), measure(peer, folder)) for _ in range(arguments.repeats)]

    cached, nilearn = (
        Cost(*map(median, zip(*costs, strict=True))) for costs in zip(*pairs, strict=True)
    )
    print("| Process | Seconds | Ratio | Peak MB | Ratio |\n|---|---|---|---|---|")
    for label, cost in (
        ("nilearn, 6 mm, AR(1)", nilearn),
        (f"`{arguments.method}`, AR(3)", cached),
        (f"`{arguments.method}`, first run after installing", first),
    ):
        print(
            f"| {label} | {cost.seconds:.1f} | {cost.seconds / nilearn.seconds:.2f} "
            f"| {cost.megabytes:.0f} | {cost.megabytes / nilearn.megabytes:.2f} |"
        )
    ratios = [mine.seconds / theirs.seconds for mine, theirs in pairs]
    print(f"\nTime ratio of single pairs: {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main()
