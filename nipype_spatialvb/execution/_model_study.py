"""The study of one node of a BIDS Stats Model, in which each fit has contrasts of its own."""

from collections.abc import Sequence
from typing import Any

from .._errors import InputError, Problems
from ..inference import Specification, contrast_name, why_inestimable
from ..plan.subject import preview_subject
from ..records import DataOptions, Design, DesignOptions, StudySubject
from ._study import Study


class Gaps:
    """In place of `Peers`. The model's plan has already refused names that nobody has."""

    def gaps(
        self, contrasts: Sequence[Specification], design: Design, model: Any = None
    ) -> dict[str, str]:
        reasons = {
            contrast_name(own): why_inestimable(own, design, _names(own)) for own in contrasts
        }
        return {name: reason for name, reason in reasons.items() if reason}


class NodeStudy(Study):
    def design_of(self, subject: StudySubject, problems: Problems) -> Design | None:
        values = self.get_node("inputnode").inputs.get_traitsfree() | dict(subject.inputs)
        data = DataOptions.from_values(values | {"in_files": values["bold_files"]})
        return preview_subject(data, DesignOptions.from_values(values), problems).design

    def check_contrasts(self, place: str, is_whole: bool) -> None:
        """Raise before any node's fit if nobody can be fitted, or can estimate some contrast."""
        subjects = [own for own in self.subjects if not own.problem]
        estimated, reasons = set[str](), dict[str, str]()
        faults, is_any_sound = Problems(), False
        for subject in subjects:
            contrasts = [own for own in subject.inputs["contrasts"] if own[0] not in estimated]
            is_telling = (contrasts and is_whole) or not is_any_sound
            if is_telling and (design := self.design_of(subject, faults)):
                gaps, is_any_sound = Gaps().gaps(contrasts, design), True
                estimated |= {own[0] for own in contrasts} - set(gaps)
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

    def _peers(self) -> Any:
        return Gaps()

    def _write_equivalent(self) -> None:
        """It has its model."""


def _names(contrast: Any) -> list[str]:
    rows = contrast[2] if contrast[1] == "F" else [contrast]
    return [name for row in rows for name in row[2]]
