"""Time and peak memory of a fit of all grayordinates, beside nilearn's GLM of the cortex alone.

Both are whole processes that read the same CIFTI run and meshes, and write a contrast's maps. The
meshes and the brain models come from SPATIALVB_TEST_DATA. Run it with nothing else on the machine.
"""

import argparse
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from .speed import CONDITIONS, TR, compare, compile_as_installed, in_own_process

_N_SCANS = 300
_PEER = f"""
import sys
import nibabel as nib
import numpy as np
from nilearn.glm.first_level import FirstLevelModel
from nilearn.surface import SurfaceImage

image, meshes = nib.load("bold.dtseries.nii"), dict(zip(("left", "right"), sys.argv[1:]))
series, data = image.get_fdata(dtype=np.float32, caching="unchanged"), {{}}
for side, (name, rows, model) in zip(meshes, image.header.get_axis(1).iter_structures()):
    data[side] = np.zeros((model.nvertices[name], len(series)), np.float32)
    data[side][model.vertex] = series[:, rows].T
del series
mask = SurfaceImage(meshes, {{side: scans[:, 0] != 0 for side, scans in data.items()}})
model = FirstLevelModel(
    t_r={TR}, mask_img=mask, hrf_model="spm + derivative", high_pass=1 / 128, smoothing_fwhm=6
)
model.fit(SurfaceImage(meshes, data), events="events.tsv")
maps = model.compute_contrast("a - b", output_type="all")
for kind in ("effect_size", "effect_variance", "z_score"):
    maps[kind].data.to_filename(kind + ".gii")
"""


def write_run(folder: Path, shared: Path) -> None:
    """Simulate a CIFTI run of all grayordinates, with the events of a small simulated volume."""
    import nibabel as nib
    import numpy as np

    from nipype_spatialvb.design import Basis, Experiment, Timing, design_from_events
    from nipype_spatialvb.geometry import Sheet
    from nipype_spatialvb.io.surfaces import open_surface_file
    from nipype_spatialvb.simulation import simulate_subject, write_subject
    from nipype_spatialvb.simulation._images import gaussian_blob
    from nipype_spatialvb.simulation._noise import ar_noise

    subject = simulate_subject(shape=(12, 12, 12), n_scans=_N_SCANS, tr=TR, conditions=CONDITIONS)
    write_subject(subject, folder)
    axis, rng = nib.load(shared / "ones.dscalar.nii").header.get_axis(1), np.random.default_rng(0)
    layout = open_surface_file(shared / "ones.dscalar.nii").layout
    sheets = [Sheet(*nib.load(path).agg_data()) for path in _meshes(shared)]
    space = layout.space(dict(zip(("CORTEX_LEFT", "CORTEX_RIGHT"), sheets, strict=True)))
    series, places = 100 + ar_noise(space, _N_SCANS, np.array([0.3]), rng), space.positions()
    experiment = Experiment([subject.events], [Timing(_N_SCANS, TR)], Basis())
    for column in design_from_events(experiment).runs[0].task.T:
        effect = sum(gaussian_blob(places, centre, 12) for centre in rng.choice(places, 6))
        series += np.outer(column, effect)
    axes = nib.cifti2.SeriesAxis(0, TR, _N_SCANS), axis
    nib.Cifti2Image(space.to_file_order(series), axes).to_filename(folder / "bold.dtseries.nii")


def _meshes(shared: Path) -> list[str]:
    return [str(shared / f"S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii") for side in "LR"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    shared = Path(os.environ["SPATIALVB_TEST_DATA"]).absolute() / "surface"
    options = "--events events.tsv --basis canonical+time --contrast d=a-b --out fit --no-report"
    ours = [sys.executable, "-m", "nipype_spatialvb", "fit", "bold.dtseries.nii", *options.split()]
    commands = {
        "nilearn, cortex, 6 mm, AR(1)": [sys.executable, "-c", _PEER, *_meshes(shared)],
        "`adaptive`, all, AR(3)": ours + [f"--surface={path}" for path in _meshes(shared)],
    }
    compile_as_installed()
    with TemporaryDirectory() as name:
        in_own_process(write_run, folder := Path(name), shared)
        compare(commands, folder, repeats)


if __name__ == "__main__":
    main()
