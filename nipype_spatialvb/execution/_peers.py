"""Tell a gap in one subject's design from a mistake in a contrast, by the other subjects'."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

from .._errors import InputError, each
from ..inference import (
    Specification,
    contrast_name,
    is_numeral,
    names_in,
    resolve_contrasts,
    why_inestimable,
)
from ..io.bids import events_of_others
from ..plan.study import inestimable_contrasts
from ..records import Design, StudyRequest, StudySubject


class DesignMaker(Protocol):
    """The options that all subjects share. A subject with a fault has no design."""

    def design_of(self, inputs: Mapping[str, Any]) -> Design | None: ...

    def design_of_events(self, files: Sequence[str]) -> Design | None: ...


class Peers:
    """A study's subjects, also those that this command leaves out. Reads them only at need."""

    def __init__(self, request: StudyRequest, subjects: Sequence[StudySubject]) -> None:
        self._request, self._subjects = request, [own for own in subjects if not own.problem]
        self._names: list[str] | None = None
        self._witnesses: dict[str, list[str]] = {}

    def __deepcopy__(self, memo: Any) -> "Peers":
        """Nipype copies the nodes for each subject, and all should share what is known."""
        return self

    def __reduce__(self) -> tuple[Callable[[], None], tuple[()]]:
        """A job has no use for it."""
        return type(None), ()

    def gaps(
        self, contrasts: Sequence[Specification], design: Design, model: DesignMaker
    ) -> dict[str, str]:
        """By name, why `design` cannot estimate each contrast that another subject's can."""
        reasons = each(lambda own: self._reason(own, design, model), contrasts)
        names = list(map(contrast_name, contrasts))
        uses = Counter(name.casefold() for name in names)  # a name used twice stays a fault
        pairs = zip(names, reasons, strict=True)
        return {name: reason for name, reason in pairs if reason and uses[name.casefold()] == 1}

    def _reason(self, contrast: Specification, design: Design, model: DesignMaker) -> str | None:
        if _estimates(design, contrast):
            # A number that is a weight here may be a condition of the others.
            is_numbered = any(map(is_numeral, names_in(design)))
            return why_inestimable(contrast, design, self._all_names(model) if is_numbered else ())
        with suppress(InputError):  # the subject's own check reports the contrast
            if names := self._witness(contrast, model):
                return why_inestimable(contrast, design, names)
        return None

    def _all_names(self, model: DesignMaker) -> list[str]:
        if self._names is None:
            self._names = list(dict.fromkeys(chain(*map(names_in, self._designs(model)))))
        return self._names

    def _witness(self, contrast: Specification, model: DesignMaker) -> list[str]:
        """The names in the design of some subject who can estimate it; none if nobody can."""
        if (key := repr(contrast)) not in self._witnesses:
            designs = chain(self._designs(model), self._designs_of_others(model))
            able = (names_in(design) for design in designs if _estimates(design, contrast))
            self._witnesses[key] = next(able, [])
        return self._witnesses[key]

    def _designs(self, model: DesignMaker) -> Iterator[Design]:
        return filter(None, (model.design_of(subject.inputs) for subject in self._subjects))

    def _designs_of_others(self, model: DesignMaker) -> Iterator[Design]:
        """From their events alone, since they may not be preprocessed yet."""
        raw, labels = Path(self._request.sources[0]), [own.label for own in self._subjects]
        events = events_of_others(raw, self._subjects[0].task, labels, self._request.filters)
        return filter(None, map(model.design_of_events, events))


class ModelPeers:
    """Stands in for `Peers` under a model, whose plan has refused the names that nobody has."""

    def gaps(
        self, contrasts: Sequence[Specification], design: Design, model: DesignMaker
    ) -> dict[str, str]:
        """Return why `design` cannot estimate a contrast, by the name of each such contrast."""
        return inestimable_contrasts(contrasts, design)


def _estimates(design: Design, contrast: Specification) -> bool:
    try:
        resolve_contrasts([contrast], design)
    except InputError:
        return False
    return True
