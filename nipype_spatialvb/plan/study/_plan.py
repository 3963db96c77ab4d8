"""`plan_study`, which chooses between planning from flags and from a model file."""

from collections.abc import Mapping
from typing import Any

from ._from_flags import plan_from_flags
from ._from_model import plan_from_model
from ._spec import StudySpec
from ._stages import StudyPlan


def plan_study(spec: StudySpec, options: Mapping[str, Any]) -> StudyPlan:
    """Plan a study from its flags or its model file. Nothing is written.

    `options` has the values that are set, by their names on the study's inputnode. A fault of the
    whole study raises InputError. One of a single subject becomes that subject's ``problem``.
    """
    if spec.model:
        return plan_from_model(spec, spec.model, dict(options))
    return plan_from_flags(spec, dict(options))
