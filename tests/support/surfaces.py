"""Small surface data with a known truth, written by nibabel alone."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel import cifti2, gifti

SIDE, N_SCANS, TR = 14, 60, 2.0
N_VERTICES = SIDE**2
HEMISPHERES = {"L": "CortexLeft", "R": "CortexRight"}
AFFINE = np.array([[-2.0, 0, 0, 6], [0, 2, 0, -8], [0, 0, 2, -30], [0, 0, 0, 1]])
ONSETS = np.arange(10.0, 110, 28)
EVENTS = {"onset": ONSETS, "duration": [12.0] * 4, "trial_type": ["task"] * 4}
_NUMBERS = np.random.default_rng(0).permutation(N_VERTICES)
"""The vertices' numbers, shuffled so that the files' order is not the package's."""
ROW, COLUMN = np.divmod(np.argsort(_NUMBERS), SIDE)
CORTEX = np.flatnonzero(ROW > 0)
"""The vertices that have data. The rest are the medial wall."""
ACTIVE = np.hypot(ROW - 8, COLUMN - 4) < 2.5


def geometry(side="L", shift=0.0):
    """Return the points and triangles of a rippled square sheet, moved `shift` mm along y."""
    x = (10 + 2.0 * ROW) * (-1 if side == "L" else 1)
    points = np.column_stack([x, 2.0 * COLUMN + shift, 3 * np.sin(COLUMN / 2)])
    corner = np.arange(N_VERTICES).reshape(SIDE, SIDE)[:-1, :-1].reshape(-1, 1)
    squares = [corner + offsets for offsets in ([0, 1, SIDE], [1, SIDE + 1, SIDE])]
    return points.astype(np.float32), _NUMBERS[np.vstack(squares)].astype(np.int32)


def mesh_image(points, triangles, **metadata):
    arrays = [
        gifti.GiftiDataArray(points.astype(np.float32), "pointset", meta=metadata),
        gifti.GiftiDataArray(triangles.astype(np.int32), "triangle"),
    ]
    return gifti.GiftiImage(darrays=arrays)


def mesh(side="L", shift=0.0):
    """Make one hemisphere's GIFTI mesh."""
    return mesh_image(*geometry(side, shift), AnatomicalStructurePrimary=HEMISPHERES[side])


def brain_models(vertices=CORTEX, sides="LR", voxels=True):
    """Make a CIFTI axis with these vertices of each side and, if `voxels`, both thalami."""
    parts = [
        cifti2.BrainModelAxis.from_surface(vertices, N_VERTICES, HEMISPHERES[s]) for s in sides
    ]
    for name, x in (("thalamus_right", slice(0, 3)), ("thalamus_left", slice(3, 6)))[: 2 * voxels]:
        inside = np.zeros((6, 5, 4), bool)
        inside[x, 1:, :3] = True
        parts.append(cifti2.BrainModelAxis.from_mask(inside, name, AFFINE))
    return sum(parts[1:], parts[0])


def truth(axis):
    """Mark the active rows of a CIFTI axis: a patch of the left cortex, and the right thalamus."""
    patch = (axis.name == "CIFTI_STRUCTURE_CORTEX_LEFT") & ACTIVE[axis.vertex]
    return patch | (axis.name == "CIFTI_STRUCTURE_THALAMUS_RIGHT")


def series(active, seed=0):
    """Simulate [scans, rows] of white noise, with a response to the task in the `active` rows."""
    lag = TR * np.arange(N_SCANS)[:, None] - ONSETS - 4
    response = ((lag >= 0) & (lag < 12)).any(axis=1)
    noise = np.random.default_rng(seed).standard_normal((N_SCANS, len(active)))
    return (1000 + 30 * np.outer(response, active) + 10 * noise).astype(np.float32)


def dtseries(axis=None, seed=0, step=TR):
    """Simulate a CIFTI run that responds where `truth` says."""
    axis = brain_models() if axis is None else axis
    return cifti2.Cifti2Image(
        series(truth(axis), seed), (cifti2.SeriesAxis(0, step, N_SCANS), axis)
    )


def dscalar(values, axis):
    """Make a CIFTI image of `values`, [rows] or [maps, rows]."""
    values = np.atleast_2d(values).astype(np.float32)
    return cifti2.Cifti2Image(values, (cifti2.ScalarAxis(["map"] * len(values)), axis))


def metric(values, side="L", intent="none", **metadata):
    """Make a GIFTI image of `values`, [vertices] or [maps, vertices]."""
    rows = np.atleast_2d(values).astype(np.int32 if intent == "label" else np.float32)
    meta = gifti.GiftiMetaData({"AnatomicalStructurePrimary": HEMISPHERES[side]} if side else {})
    arrays = [gifti.GiftiDataArray(row, intent, meta=metadata) for row in rows]
    return gifti.GiftiImage(meta=meta, darrays=arrays)


def functional(side="L", seed=0):
    """Simulate one hemisphere's GIFTI run. Only the left responds, and the medial wall is 0."""
    values = series(ACTIVE & (side == "L"), seed) * (ROW > 0)
    return metric(values, side, "time series", TimeStep=f"{1000 * TR:f}")


def saved(image, path):
    """Write an image, making its folder, and return the absolute path as text."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return str(Path(path).absolute())


def values_of(image):
    """Read the values of an image or a path, which on a surface are [maps, rows]."""
    image = nib.load(image) if isinstance(image, str | Path) else image
    if isinstance(image, gifti.GiftiImage):
        return np.array([array.data for array in image.darrays])
    return image.get_fdata()


def write_events(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = "".join(f"{onset}\t12\ttask\n" for onset in ONSETS)
    Path(path).write_text(f"onset\tduration\ttrial_type\n{rows}")
    return str(path)


def write_study(root, n_subjects):
    """Write a raw dataset, and fMRIPrep's runs in a volume, fsLR, fsaverage5 and fsnative."""
    derived = root / "derivatives" / "fmriprep"
    write_events(root / "task-t_events.tsv")
    (root / "task-t_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
    for number in range(1, n_subjects + 1):
        sub = f"sub-{number:02d}"
        anat, func = derived / sub / "anat" / sub, derived / sub / "func" / f"{sub}_task-t"
        saved(dtseries(seed=number), f"{func}_space-fsLR_den-91k_bold.dtseries.nii")
        volume = nib.Nifti1Image(series(np.zeros(120), number).T.reshape(6, 5, 4, -1), AFFINE)
        saved(volume, f"{func}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz")
        Path(f"{func}_space-MNI152NLin6Asym_desc-preproc_bold.json").write_text(
            json.dumps({"SliceTimingCorrected": True, "StartTime": 0.9})
        )
        motion = np.random.default_rng(number).normal(0, 0.01, (N_SCANS, 6))
        header = "\t".join(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")
        table = f"{func}_desc-confounds_timeseries.tsv"
        np.savetxt(table, motion, delimiter="\t", header=header, comments="")
        for side in "LR":
            for space in ("", "_space-fsLR_den-32k"):
                saved(mesh(side, number), f"{anat}_hemi-{side}{space}_midthickness.surf.gii")
            for space in ("fsaverage5", "fsnative"):
                run = functional(side, number + 100 * (side == "R"))
                saved(run, f"{func}_hemi-{side}_space-{space}_bold.func.gii")
    return root
