"""Reading a NIfTI header's two affines, the sform and the qform, which written maps inherit."""

from contextlib import suppress
from typing import Any

import numpy as np
from nibabel.spatialimages import HeaderDataError

from ...geometry import Volume
from ...records import Array

ALIGNED = 2
"""NIfTI's code for coordinates that are aligned to another image. It is the default."""


def whole_grid(shape: tuple[int, ...], affine: Array, header: Any) -> Volume:
    """Return a `Volume` of every voxel of a grid, with the header's qform and the forms' codes."""
    mask = np.ones(shape, bool, order="F")
    sform_code, qform_code = int(header.get("sform_code", 0)), int(header.get("qform_code", 0))
    code = sform_code or qform_code or ALIGNED
    if (qform := qform_of(header)) is None:
        return Volume(mask, affine, code)
    return Volume(mask, affine, code, qform, qform_code, has_sform=bool(sform_code))


def qform_of(header: Any) -> Array | None:
    """Return a header's qform [4, 4], or None if it has none or a damaged one.

    Damage is no error, since the qform matters little beside an sform.
    """
    with suppress(ValueError, HeaderDataError):
        if header.get("qform_code", 0):
            qform = np.asarray(header.get_qform())
            if np.isfinite(qform).all() and np.linalg.det(qform):
                return qform
    return None
