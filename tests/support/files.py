"""Writing inputs, running the command, and reading results without the package's own readers."""

import json
import shlex
from glob import glob
from pathlib import Path

import nibabel as nib
import numpy as np
from click.testing import CliRunner

from nipype_spatialvb.cli import main

DATA = Path(__file__).parents[1] / "data"
AFFINE = np.diag([3.0, 3.0, 3.0, 1.0])


def save_image(path, values, affine=AFFINE, tr=None, unit="sec"):
    """Write a NIfTI image, with `tr` in its header if that is given, and return its path."""
    image = nib.Nifti1Image(values, affine)
    if tr:
        image.header.set_xyzt_units("mm", unit)
        image.header["pixdim"][4] = tr
    image.to_filename(path)
    return Path(path).absolute()


def save_voxels(path, values, indices, shape):
    """Write an image with `values`, [voxels] or [scans, voxels], at `indices` and 0 elsewhere."""
    volume = np.zeros((*shape, *values.shape[:-1]), np.float32)
    volume[tuple(indices.T)] = values.T
    return save_image(path, volume)


def save_text(path, text):
    Path(path).write_bytes(text if isinstance(text, bytes) else text.encode())
    return Path(path).absolute()


def save_table(path, names, values):
    np.savetxt(path, values, delimiter="\t", header="\t".join(names), comments="")
    return Path(path).absolute()


def load_map(path):
    return nib.load(path).get_fdata()


def load_summary(folder):
    """Read the ``fit.json`` in `folder`."""
    return json.loads((Path(folder) / "fit.json").read_text())


def shell_words(line):
    """Split a line as a shell does, and expand each pattern with a slash that matches files."""
    words = shlex.split(line, comments=True)
    return [path for word in words for path in ("/" in word and sorted(glob(word))) or [word]]


def spatialvb(*arguments, status=0):
    """Run the command in this process, assert its exit status, and return click's result."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
