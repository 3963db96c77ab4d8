"""The interface that makes tissue labels for a comparison of noise models, before any fit."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec

from ..io.images import most_probable_tissues, write_map
from ..io.store import load_bold_info
from ..plan.subject import Preview
from ..records import TissueMapOptions
from ._base import InputSpec, Interface, required_file
from ._traits import with_options


@with_options(TissueMapOptions)
class _Inputs(InputSpec):
    """The inputs of `LabelTissues`: the prepared data, and the tissues' labels or maps."""

    prepared_file = required_file("from PrepareBOLD")


class _Outputs(TraitedSpec):
    """The output of `LabelTissues`: the image of labels."""

    labels_image = File(exists=True, desc="each voxel's most probable class")


class LabelTissues(Interface):
    """Write an image of each analysed voxel's tissue class, for the ``tissue`` AR prior.

    The class is the one given in an image of labels, or else the most probable in the tissue maps.
    """

    input_spec = _Inputs
    output_spec = _Outputs

    def _check(self, inputs: dict[str, Any], preview: Preview) -> None:
        if preview.space:
            most_probable_tissues(preview.space, TissueMapOptions.from_values(inputs))

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        space = load_bold_info(Path(inputs["prepared_file"])).space
        labels = most_probable_tissues(space, TissueMapOptions.from_values(inputs))
        return {"labels_image": write_map(folder / "tissues.nii.gz", space, labels, np.int32)}
