"""An array that stands in for an image file."""

from typing import Any

import nibabel as nib
import numpy as np

from ..._errors import InputError
from ...records import Array
from ..files import InMemory
from ._forms import ALIGNED, qform_of


class ImageInMemory(InMemory):
    """It has what the readers use of a nibabel image, and never copies the whole array.

    With `inside`, a 3-D mask, `values` is scans by voxels, in the order of ``volume[inside]``.
    """

    def __init__(
        self, name: str, values: Array, affine: Array, like: Any = None, inside: Array | None = None
    ) -> None:
        super().__init__(name)
        self.dataobj, self._inside = _numbers(values, name), inside
        self.shape = values.shape if inside is None else (*inside.shape, len(values))
        self.metadata: dict[str, Any] = {}
        self.header: Any = nib.Nifti2Header()  # which, unlike version 1, does not round the affine
        self.header.set_data_shape(self.shape)
        self.header.set_sform(affine, ALIGNED)
        self.affine = self.header.get_sform()
        if isinstance(header := getattr(like, "header", None), nib.Nifti1Header):
            self._inherit_forms(header)

    def _inherit_forms(self, header: Any) -> None:
        self.header["sform_code"] = header["sform_code"] or header["qform_code"] or ALIGNED
        qform = qform_of(header)
        # An affine that the caller has changed leaves the qform out of date.
        if qform is not None and np.allclose(self.affine, header.get_best_affine(), 0, 1e-3):
            self.header.set_qform(qform, int(header["qform_code"]))
            self.header["sform_code"] = header["sform_code"]

    def scans(self, start: int, stop: int) -> Array:
        """[scans, voxels of the grid], with x fastest as in a file."""
        if self._inside is None:
            block = self.dataobj[:, :, :, start:stop]
        else:
            rows = self.dataobj[start:stop]
            block = np.zeros((*self._inside.shape, len(rows)), rows.dtype, order="F")
            block[self._inside] = rows.T
        return np.ascontiguousarray(block.T).reshape(block.shape[3], -1)


def _numbers(values: Array, label: str) -> Array:
    """In a type that a file could have. What a masked array hides becomes NaN."""
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError(
            f"{label}: it holds {values.size} values of type {values.dtype}. Give real numbers."
        )
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    kind = {"?": "u1", "e": "f4", "g": "f8"}.get(values.dtype.char, values.dtype.newbyteorder("="))
    return np.asarray(values, dtype=kind)
