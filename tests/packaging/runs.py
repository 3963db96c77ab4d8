"""What the installed command must find."""

import json
import re

import nibabel as nib
import numpy as np

from tests.support.auditory import AUDITORY_PEAKS

_COMPILING = re.compile(r"^.*compiling.*\n", re.I | re.M)


def check_demo(container):
    """With HOME unset and no cache, the demo says that it compiles, and finds the true effect."""
    assert not _cached_kernels(container)
    out = container.scratch / "demo"
    stderr = container.run("spatialvb", "demo", "--out", out, "--quiet")
    assert _COMPILING.search(stderr), stderr
    _check_run(_COMPILING.sub("", stderr), out)
    inside = nib.load(out / "mask.nii.gz").get_fdata() > 0
    truth, effect, ppm = (
        nib.load(out / name).get_fdata()[inside]
        for name in (
            "simulated/truth-faces.nii.gz",
            "contrast-faces_stat-effect_statmap.nii.gz",
            "contrast-faces_stat-ppm_statmap.nii.gz",
        )
    )
    likeness = np.corrcoef(truth, effect)[0, 1]
    found, false = np.mean(ppm[truth > 1] > 0.95), np.mean(ppm[truth < 0.01] > 0.95)
    print(f"Demo: r = {likeness:.3f}, {found:.1%} of strong and {false:.2%} of null voxels found")
    assert likeness > 0.9
    assert found > 0.9
    assert false < 0.001


def check_cache(container):
    """After the demo: its kernels are kept where only this user can write, and serve again."""
    cached = _cached_kernels(container)
    assert cached
    if container.is_isolated:  # the install is read-only, and there is no home
        (folder,) = {path.relative_to(container.temporary).parts[0] for path in cached}
        assert (container.temporary / folder).stat().st_mode & 0o777 == 0o700
    assert not _fit_demo_data(container, "again")
    assert _cached_kernels(container) == cached


def check_compiling_ahead(container):
    """After ``python -m nipype_spatialvb.compute``, a method not yet used compiles nothing."""
    container.run("python", "-m", "nipype_spatialvb.compute")
    cached = _cached_kernels(container)
    stderr = _fit_demo_data(container, "ahead", "--method", "svglm", "--max-iterations", 2)
    assert not _COMPILING.search(stderr), stderr
    assert _cached_kernels(container) == cached


def check_auditory_fit(container, folder):
    """With a HOME that does not exist, worker processes find the cache and the two peaks."""
    out = container.scratch / "auditory"
    inputs = [folder / "w_bold.nii.gz", "--events", folder / "events.tsv", "--out", out]
    options = "--tr 7 --contrast c=listening --effect-threshold 1 --plugin MultiProc --quiet"
    stderr = container.run("spatialvb", "fit", *inputs, *options.split(), HOME="/nonexistent")
    _check_run(stderr, out)
    image = nib.load(out / "contrast-c_stat-ppm_statmap.nii.gz")
    indices = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), AUDITORY_PEAKS))
    ppm = image.get_fdata()
    at_peaks, share = ppm[tuple(indices.astype(int).T)], np.sum(ppm > 0.95) / _n_voxels(out)
    print(f"Auditory run: {at_peaks.round(4)} at the two peaks, and {share:.1%} of voxels found")
    assert at_peaks.min() > 0.99
    assert share < 0.05


def _fit_demo_data(container, out, *options):
    """Fit the run that the demo simulated, and return what the command wrote to stderr."""
    data = container.scratch / "demo/simulated"
    inputs = [data / "bold.nii.gz", "--events", data / "events.tsv", "--no-report", "--quiet"]
    return container.run("spatialvb", "fit", *inputs, *options, "--out", container.scratch / out)


def _cached_kernels(container):
    """Return the time at which each file of Numba's machine code was written, by its path."""
    found = [*container.temporary.rglob("*.nbc"), *container.venv.rglob("*.nbc")]
    return {path: path.stat().st_mtime_ns for path in found}


def _check_run(stderr, out):
    assert not stderr, stderr
    assert json.loads((out / "fit.json").read_text())["converged"]
    page = (out / "report.html").read_text()
    assert "data:image/" in page
    assert "svg" in page


def _n_voxels(out):
    return np.count_nonzero(nib.load(out / "mask.nii.gz").get_fdata())
