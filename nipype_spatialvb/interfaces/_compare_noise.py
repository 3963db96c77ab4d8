"""CompareNoise."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File

from .. import analysis
from ..estimators.vb import OrderMapOptions
from ..io.images import write_statmap
from ..io.store import load_design, load_prepared
from ..plan.subject import Preview
from . import _compare
from ._base import required_file
from ._traits import with_options


@with_options(OrderMapOptions)
class _Inputs(_compare._Inputs):
    prepared_file = required_file("the data, from PrepareBOLD")
    design_file = required_file("the design, from SpecifyDesign")


class _Outputs(_compare._Outputs):
    aicorder_image = File(exists=True, desc="AR order of the least-squares residuals, by AIC")


class CompareNoise(_compare.CompareModels):
    """As `CompareModels`, with a map of each voxel's own AR order by AIC (Teng et al. 2017)."""

    input_spec = _Inputs
    output_spec = _Outputs

    def _check(self, inputs: dict[str, Any], preview: Preview) -> None:
        OrderMapOptions.from_values(inputs).check()

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        prepared = load_prepared(Path(inputs["prepared_file"]))
        design = load_design(Path(inputs["design_file"]))
        orders = analysis.map_orders(prepared, design, OrderMapOptions.from_values(inputs))
        image = write_statmap(folder, "aicorder", prepared.bold.space, orders.values)
        return {"aicorder_image": image} | self._compare(folder, inputs, orders)
