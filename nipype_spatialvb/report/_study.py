"""The index of a study."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import counted
from ..console import effect_terms, finding_terms
from ..io.group import GroupPage
from ..records import WHOLE_MASK, Status
from ._html import render
from ._methods import study_methods

_GROUP_SECTION = re.compile(r'<main>(<section id="group">.*?</section>)?', re.DOTALL)
_UNCALIBRATED = "not calibrated, so only uncorrected maps"


class Outcome(NamedTuple):
    """Of one subject's contrast or effect."""

    name: str
    terms: str
    text: str
    is_found: bool | None
    """None if it could not be tested."""


def render_index(
    analysis: str, graph: str, rows: Sequence[Status], results: Mapping[str, Any]
) -> str:
    """`results` has, by prefix, the summary of each subject that is done."""
    outcomes = {prefix: list(_outcomes(own)) for prefix, own in results.items()}
    tested = [own for each in outcomes.values() for own in each if own.is_found is not None]
    found = Counter((own.name, own.terms) for own in tested if own.is_found)
    # Several commands may have filled the folder, so only like claims are counted together.
    claims = Counter((own.name, own.terms) for own in tested)
    gaps = Counter(name for own in results.values() for name in own.get("skipped_contrasts", ()))
    # With a row for each session, a count is not one of subjects.
    is_each_once = len({row.participant_id for row in rows}) == len(rows)
    return render(
        "study",
        graph,
        analysis=analysis,
        rows=rows,
        unit="subject" if is_each_once else "fit",
        gaps=gaps,
        outcomes=outcomes,
        has_outcomes=any(outcomes.values()),
        tallies=[(*claim, found[claim], count) for claim, count in claims.items()],
        methods=study_methods(analysis, rows, bool(tested)),
    )


def with_group_links(index: str, pages: Iterable[GroupPage]) -> str:
    """The index, which may be an earlier release's, with the group's results at its top."""
    pages = list(pages)
    section = render("group_links", None, pages=pages, terms=finding_terms) if pages else ""
    return _GROUP_SECTION.sub(lambda _: f"<main>{section}", index, count=1)


def _outcomes(result: Mapping[str, Any]) -> Iterator[Outcome]:
    """A summary of an earlier release says nothing of findings."""
    for contrast in result.get("contrasts", ()):
        if findings := contrast.get("findings"):
            count = findings["n_voxels"]
            text = counted(count, result.get("element", "voxel")) if count else "no findings"
            yield Outcome(contrast["name"], finding_terms(contrast), text, bool(count))
        else:
            yield Outcome(contrast["name"], "", _UNCALIBRATED, None)
    for name in result.get("skipped_contrasts", ()):
        yield Outcome(name, "", "not estimated", None)
    for row in result.get("effects", ()):
        name = row["effect"] + ("" if row["region"] == WHOLE_MASK else f" in {row['region']}")
        if "found" in row:
            terms = effect_terms(result["settings"], row["region"] == WHOLE_MASK)
            yield Outcome(name, terms, "found" if row["found"] else "not found", row["found"])
        else:
            yield Outcome(name, "", _UNCALIBRATED, None)
