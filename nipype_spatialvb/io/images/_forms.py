"""A NIfTI header's two affines, the sform and the qform, which maps inherit with their codes."""

from contextlib import suppress
from typing import Any

import numpy as np
from nibabel.spatialimages import HeaderDataError

from ...geometry import Volume
from ...records import Array

ALIGNED = 2


def whole_grid(shape: tuple[int, ...], affine: Array, header: Any) -> Volume:
    mask = np.ones(shape, bool, order="F")
    sform_code, qform_code = int(header.get("sform_code", 0)), int(header.get("qform_code", 0))
    code = sform_code or qform_code or ALIGNED
    if (qform := qform_of(header)) is None:
        return Volume(mask, affine, code)
    return Volume(mask, affine, code, qform, qform_code, has_sform=bool(sform_code))


def qform_of(header: Any) -> Array | None:
    """None if there is none, or if it is damaged, which matters little beside an sform."""
    with suppress(ValueError, HeaderDataError):
        if header.get("qform_code", 0):
            qform = np.asarray(header.get_qform())
            if np.isfinite(qform).all() and np.linalg.det(qform):
                return qform
    return None
