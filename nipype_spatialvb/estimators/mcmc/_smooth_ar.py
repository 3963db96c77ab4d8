"""AR coefficients under the spatial priors of the GLM-AR model."""

import numpy as np

from ...noise import Quadratic
from ...options import GammaPrior
from ...records import Array
from .._ar_groups import ARGroup
from ._field import SampledField
from ._relaxation import Schedule

_MAX_REFLECTIONS = 4


class SmoothAR:
    def __init__(
        self,
        groups: list[tuple[ARGroup, Schedule]],
        hyperprior: GammaPrior,
        coefficients: Array,
        precisions: Array,
    ) -> None:
        """`coefficients` is [runs, P, N], and `precisions` [runs, groups, P]."""
        self.coefficients, self._shape = coefficients.copy(), precisions.shape
        self._fields = []
        for run, values in enumerate(coefficients):
            for (group, visits), beta in zip(groups, precisions[run], strict=True):
                start = values[:, group.index]
                field = SampledField(group.prior, visits, hyperprior, start, beta, _MAX_REFLECTIONS)
                self._fields.append((run, group, field))

    def state(self) -> dict[str, Array]:
        return {"coefficients": self.coefficients} | {
            f"{number}/{name}": values
            for number, (_, _, field) in enumerate(self._fields)
            for name, values in field.state().items()
        }

    def averaged(self) -> dict[str, Array]:
        """The draws whose posterior means are reported."""
        fields = [field for _, _, field in self._fields]
        return {
            "ar_precision": np.reshape([field.precision for field in fields], self._shape),
            "ar_class_mean": np.reshape([field.centre for field in fields], self._shape),
        }

    def draw(self, precision: Array, linear: Array, sweep: int, rng: np.random.Generator) -> None:
        """The likelihoods are stacked over the runs."""
        for run, group, field in self._fields:
            likelihood = Quadratic(precision[run], linear[run], linear[run, 0])
            field.draw(likelihood if group.voxels is None else likelihood.select(group.voxels), rng)
            self.coefficients[run][:, group.index] = field.images
