"""Tissue labels for the noise comparison, checked before any model is fitted."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec

from .._errors import InputError
from .._records.arrays import Array
from .._records.space import Space
from ..io._images import read_labels, read_volume, write_map
from ..io._stored_inputs import load_bold_info
from ._base import InputSpec, Interface, Preview


class _Inputs(InputSpec):
    prepared_file = File(exists=True, mandatory=True, desc="from PrepareBOLD")
    tissue_labels = File(exists=True, desc="classes 1, 2, ...")
    tissue_maps = InputMultiObject(File(exists=True), desc="or the probability of each class")


class _Outputs(TraitedSpec):
    labels_image = File(exists=True, desc="each voxel's most probable class")


class LabelTissues(Interface):
    input_spec = _Inputs
    output_spec = _Outputs

    def _check(self, inputs: dict[str, Any], preview: Preview) -> None:
        if preview.space:
            _labels(inputs, preview.space)

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        space = load_bold_info(Path(inputs["prepared_file"])).space
        write_map(folder / "tissues.nii.gz", space, _labels(inputs, space), np.int32)
        return {"labels_image": folder / "tissues.nii.gz"}


def _labels(inputs: dict[str, Any], space: Space) -> Array:
    maps = inputs.get("tissue_maps", [])
    if "tissue_labels" in inputs and not maps:
        labels = read_labels(Path(inputs["tissue_labels"]), space)
    elif len(maps) > 1 and "tissue_labels" not in inputs:
        volumes = [read_volume(Path(name), space.mask.shape, space.affine) for name in maps]
        values = np.array([space.to_values(volume) for volume in volumes])
        labels = np.where(values.max(axis=0) > 0, values.argmax(axis=0) + 1, 0)
    else:
        raise InputError(
            "The tissue AR prior needs either --tissue-labels, or a --tissue-map for each of "
            "two or more classes."
        )
    return labels
