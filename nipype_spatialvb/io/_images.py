"""Opening NIfTI and Analyze images, reading 3-D ones, and writing maps."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel import orientations
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from .._errors import InputError
from .._records.arrays import Array
from .._records.space import Space
from ._atomic import write_bytes

Image = Any
MAX_GRID_VOXELS = 512**3
_AFFINE_TOLERANCE_MM = 1e-3


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn the many ways in which an image can be unreadable into one message."""
    try:
        yield
    except (
        OSError,
        EOFError,
        ImageFileError,
        HeaderDataError,
        zlib.error,
        isal_zlib.error,
    ) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"{path}: the image is truncated, damaged or not NIfTI ({cause}). "
            "Copy or convert it again."
        ) from None


def open_image(path: Path) -> Image:
    """The header, with the data left on disk."""
    with reading(path):
        image: Image = nib.load(path)
    if not isinstance(image, nib.AnalyzeImage):
        raise InputError(
            f"{path}: this is a {type(image).__name__}. Give a volume in NIfTI format; "
            "surface data are not supported."
        )
    if image.get_data_dtype().kind not in "iuf":
        raise InputError(f"{path}: the voxels are not real numbers. Give a magnitude image.")
    if min(image.shape) < 1 or np.prod(image.shape[:3], dtype=float) > MAX_GRID_VOXELS:
        raise InputError(
            f"{path}: the header claims a grid of {image.shape}; the limit is "
            f"{MAX_GRID_VOXELS:,} voxels. Repair the header or crop the image."
        )
    return image


def check_same_grid(path: Path, image: Image, shape: tuple[int, ...], affine: Array) -> None:
    if image.shape[:3] != shape or not np.allclose(
        image.affine, affine, rtol=0, atol=_AFFINE_TOLERANCE_MM
    ):
        raise InputError(
            f"{path}: its grid is {_describe(image.shape[:3], image.affine)}, but that of the "
            f"first BOLD run is {_describe(shape, affine)}. Resample it to that grid."
        )


def read_volume(path: Path, shape: tuple[int, ...], affine: Array) -> Array:
    """A 3-D image on the given grid, in that grid's axis order, with NaN as 0."""
    image = open_image(path)
    if np.prod(image.shape[3:]) != 1:
        raise InputError(f"{path}: the image has shape {image.shape}. Give a single 3-D volume.")
    with reading(path):
        values = np.asarray(image.dataobj).reshape((*image.shape, 1, 1)[:3])
    image = nib.Nifti1Image(values.astype(float), image.affine)
    turn = orientations.ornt_transform(*map(orientations.io_orientation, (image.affine, affine)))
    image = image.as_reoriented(turn)
    check_same_grid(path, image, shape, affine)
    return np.nan_to_num(np.asarray(image.dataobj))


def read_labels(path: Path, space: Space) -> Array:
    """A whole number for each analysed voxel."""
    values = space.to_values(read_volume(path, space.mask.shape, space.affine))
    labels = np.rint(values)
    if np.abs(values - labels).max() > 0.01 or labels.min() < 0 or not labels.any():
        raise InputError(
            f"{path}: inside the mask its values run from {values.min():g} to {values.max():g}, "
            "and are not labels. Give a segmentation with whole numbers 1, 2, ..."
        )
    return labels.astype(int)


def write_map(
    path: Path, space: Space, values: Array, dtype: type = np.float32, tr: float | None = None
) -> None:
    """Write [N] or [volumes, N] as gzipped NIfTI under a fresh header, 0 outside the mask."""
    image: Image = nib.Nifti1Image(space.to_volume(values.astype(dtype)), space.affine)
    image.set_sform(space.affine, space.xform_code)
    image.header.set_xyzt_units("mm", "sec" if tr else None)
    if tr:
        image.header["pixdim"][4] = tr
    write_bytes(path, igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))


def _describe(shape: tuple[int, ...], affine: Array) -> str:
    return f"{' x '.join(map(str, shape))} with affine {np.round(affine[:3], 3).tolist()}"
