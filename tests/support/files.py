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
    image = nib.Nifti1Image(values, affine)
    if tr:
        image.header.set_xyzt_units("mm", unit)
        image.header["pixdim"][4] = tr
    image.to_filename(path)
    return Path(path).absolute()


def save_voxels(path, values, indices, shape):
    """`values` is [N] or [scans, N]."""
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
    return json.loads((Path(folder) / "fit.json").read_text())


def shell_words(line):
    """With the patterns that match files expanded."""
    words = shlex.split(line, comments=True)
    return [own for word in words for own in ("/" in word and sorted(glob(word))) or [word]]


def spatialvb(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
