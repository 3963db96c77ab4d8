"""Nested comparisons: a canonical set with and without a flexible one (Penny et al. 2007)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..records import JOINED_BASES
from ._blocks import EvidenceBlocks
from ._firmness import format_share, resample_shares
from ._models import ModelRow


@dataclass(frozen=True)
class NestedRow:
    """The comparison, in one region, of a canonical basis set with a joined set that holds it."""

    region: str
    model: str
    """The canonical set."""
    within: str
    """The joined set that holds `model`."""
    log_bayes_factor: float
    """The log evidence of the joined set less that of `model`, in nats."""
    resample_share: float | None
    """The share of resamples in which the joined set beats `model`; None with too few blocks."""
    headline: str
    """The result in one sentence, for the user."""


def nested_rows(rows: Sequence[ModelRow], blocks: EvidenceBlocks) -> Iterator[NestedRow]:
    """Compare each joined basis set with its canonical part, where both were fitted.

    `rows` and `blocks` are those of one region, and have the sets in the same order.
    """
    places = {row.model: index for index, row in enumerate(rows)}
    for joined, (canonical, flexible) in JOINED_BASES.items():
        if joined not in places or canonical not in places:
            continue
        pair = [places[joined], places[canonical]]
        gain = rows[pair[0]].log_evidence - rows[pair[1]].log_evidence
        shares = resample_shares(replace(blocks, shares=blocks.shares[pair]))
        share = None if shares is None else float(shares[0])
        helps = "" if share is None else f"; it helps in {format_share(share)} of resamples"
        headline = (
            f"Nested: adding {flexible} to {canonical} {'raises' if gain > 0 else 'lowers'} the "
            f"log evidence by {abs(gain):.1f}{helps}."
        )
        yield NestedRow(rows[0].region, canonical, joined, gain, share, headline)
