"""Draw the AR coefficients of the GLM-AR model, whose images have spatial or tissue priors."""

import numpy as np

from ...noise import Quadratic
from ...options import GammaPrior
from ...records import Array
from .._ar_groups import ARGroup
from ._field import SampledField
from ._relaxation import VisitSchedule

_MAX_REFLECTIONS = 4


class SmoothAR:
    """The current draw of all runs' AR coefficients, with a `SampledField` per run and group."""

    def __init__(
        self,
        groups: list[tuple[ARGroup, VisitSchedule]],
        hyperprior: GammaPrior,
        coefficients: Array,
        precisions: Array,
    ) -> None:
        """Start at `coefficients` [runs, lags, voxels] and `precisions` [runs, groups, lags]."""
        self.coefficients, self._shape = coefficients.copy(), precisions.shape
        self._fields = []
        for run, values in enumerate(coefficients):
            for (group, visits), beta in zip(groups, precisions[run], strict=True):
                start = values[:, group.index]
                field = SampledField(group.prior, visits, hyperprior, start, beta, _MAX_REFLECTIONS)
                self._fields.append((run, group, field))

    def state(self) -> dict[str, Array]:
        """Return by name the arrays that a checkpoint saves and fills. They are not copies."""
        return {"coefficients": self.coefficients} | {
            f"{number}/{name}": values
            for number, (_, _, field) in enumerate(self._fields)
            for name, values in field.state().items()
        }

    def averaged(self) -> dict[str, Array]:
        """Return by name the draws whose posterior means are reported, as [runs, groups, lags]."""
        fields = [field for _, _, field in self._fields]
        return {
            "ar_precision": np.reshape([field.precision for field in fields], self._shape),
            "ar_class_mean": np.reshape([field.centre for field in fields], self._shape),
        }

    def draw(self, precision: Array, linear: Array, sweep: int, rng: np.random.Generator) -> None:
        """Draw the coefficients and their hyperparameters, for each run and group.

        The packed `precision` and `linear` are the coefficients' likelihood, with a leading axis
        over runs. `sweep` is unused, and is there to match `SelectedAR.draw`.
        """
        for run, group, field in self._fields:
            likelihood = Quadratic(precision[run], linear[run], linear[run, 0])
            field.draw(likelihood if group.voxels is None else likelihood.select(group.voxels), rng)
            self.coefficients[run][:, group.index] = field.images
