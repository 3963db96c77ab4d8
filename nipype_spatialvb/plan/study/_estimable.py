"""Which of a model's contrasts a fit can estimate."""

from collections.abc import Sequence
from typing import Any

from ..._errors import InputError, Problems
from ...inference import Specification, contrast_name, why_inestimable
from ...records import Design
from ._stages import SubjectStage


def inestimable_contrasts(contrasts: Sequence[Specification], design: Design) -> dict[str, str]:
    """Return the reason for each of `contrasts` that `design` cannot estimate, by its name.

    The contrasts are Nipype's T or F tuples.
    """
    reasons = {
        contrast_name(contrast): why_inestimable(contrast, design, _regressors_in(contrast))
        for contrast in contrasts
    }
    return {name: reason for name, reason in reasons.items() if reason}


def check_estimable(stage: SubjectStage, place: str, is_whole: bool) -> None:
    """Raise `InputError` if no subject of `stage` has a valid design.

    If `is_whole` says that no subjects were chosen by the command, also raise it for a contrast
    that none can estimate. `place` names the model's node in the message. Subjects' designs are
    built only until both questions are answered.
    """
    estimated, reasons = set[str](), dict[str, str]()
    faults, is_any_sound = Problems(), False
    for subject in (subject for subject in stage.subjects if not subject.problem):
        unsettled = [
            contrast for contrast in subject.inputs["contrasts"] if contrast[0] not in estimated
        ]
        is_needed = (unsettled and is_whole) or not is_any_sound
        if is_needed and (design := stage.design_of(subject, faults)):
            gaps, is_any_sound = inestimable_contrasts(unsettled, design), True
            estimated |= {contrast[0] for contrast in unsettled} - set(gaps)
            reasons |= gaps
    if not is_any_sound:
        raise InputError(f"{place}: no subject can be fitted. {next(iter(faults.found))}")
    with Problems() as problems:
        for name in (name for name in reasons if is_whole and name not in estimated):
            with problems.noted():
                raise InputError(
                    f"{place}, Contrasts ({name}): no fit can estimate it. For the last, "
                    f"{reasons[name]}. Correct the contrast, or Model.X."
                )


def _regressors_in(contrast: Any) -> list[str]:
    """Return the names that a T or F tuple weighs."""
    rows = contrast[2] if contrast[1] == "F" else [contrast]
    return [name for row in rows for name in row[2]]
