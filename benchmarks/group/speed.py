"""Time and peak memory of `spatialvb group`, beside nilearn's permutation test on the same cores.

Both are whole processes that read the same gzipped maps. Run it with nothing else on the machine.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ..speed import compare, compile_as_installed, in_own_process

_SHAPE, _FEW, _MANY = (53, 63, 52), 30, 300
_PEER = """
import sys
import pandas as pd
from nilearn.glm.second_level import non_parametric_inference

design = pd.DataFrame({"mean": [1] * len(sys.argv[1:])})
found = non_parametric_inference(sys.argv[1:], design_matrix=design, mask="mask.nii.gz", n_jobs=-1)
found.to_filename("peer.nii.gz")
"""


def write_maps(folder: Path) -> None:
    """Write a mask, and 300 simulated subjects' effect and variance maps."""
    import numpy as np

    from ..yardstick.planted import plant
    from .samples import simulated

    maps = simulated(_MANY, rng := np.random.default_rng(0), _SHAPE)
    signal = plant("blobs", np.linspace(0.5, 1.2, 12), maps.space.indices(), rng)
    maps.space.image(np.ones_like(signal), np.uint8).to_filename(folder / "mask.nii.gz")
    for number, (effect, variance) in enumerate(zip(maps.effects, maps.variances, strict=True)):
        maps.space.image(effect + signal).to_filename(folder / f"sub-{number}_cope.nii.gz")
        maps.space.image(variance).to_filename(folder / f"sub-{number}_varcope.nii.gz")
    print(f"{maps.space.n_voxels:,} voxels\n")


def _maps(count: int) -> list[str]:
    return [f"sub-{number}_cope.nii.gz" for number in range(count)]


def _ours(count: int) -> list[str]:
    """Return the command that analyses the first `count` subjects."""
    variances = [f"--variance=sub-{number}_varcope.nii.gz" for number in range(count)]
    options = [*variances, "--mask", "mask.nii.gz", "--out", f"group{count}"]
    return [sys.executable, "-m", "nipype_spatialvb", "group", *_maps(count), *options]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    commands = {f"nilearn, {_FEW} subjects": [sys.executable, "-c", _PEER, *_maps(_FEW)]}
    commands |= {f"`group`, {count} subjects": _ours(count) for count in (_FEW, _MANY)}
    repeats = parser.parse_args().repeats
    compile_as_installed()
    with TemporaryDirectory() as name:
        in_own_process(write_maps, folder := Path(name))
        compare(commands, folder, repeats)


if __name__ == "__main__":
    main()
