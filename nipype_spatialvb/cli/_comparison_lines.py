"""The lines that ``bases``, ``noise`` and ``compare`` print on each region's models."""

from collections.abc import Iterator
from typing import Any


def model_lines(summary: dict[str, Any]) -> Iterator[str]:
    """Yield, for each region in a comparison's `summary`, the winner and a line on each model.

    A model's line has its log Bayes factor, or its log-likelihood of held-out scans. The winner's
    says how firmly it wins under resampling, since its probability is nearly always 1.
    """
    from ..inference import format_share

    # A result that an earlier release left in the cache has no winners and no shares.
    winners = {winner["region"]: winner for winner in summary.get("winners", ())}
    for row in summary["models"]:
        if winner := winners.pop(row["region"], None):
            yield f"{row['region']}: {winner['headline']}"
            yield from (f"  {edge}" for edge in winner["edges"])
            nested = (test for test in summary.get("nested", ()) if test["region"] == row["region"])
            yield from (f"  {test['headline']}" for test in nested)
        share = row.get("resample_share")
        wins = "" if share is None else f"wins {format_share(share)} of resamples, "
        label = f"  {row['model']}" if "winners" in summary else f"{row['region']}: {row['model']}"
        if "held_out_score" in row:
            yield f"{label}: {wins}held-out score {row['held_out_score']:z.1f}."
        else:
            yield f"{label}: {wins}log Bayes factor {row['log_bayes_factor']:.1f}."
    if "held_out_score" in summary["models"][0]:
        yield "A score is the log-likelihood of held-out scans, over that with no effects."
    elif any(winner["firm"] for winner in summary.get("winners", ())):
        yield "Resampling cannot see a bias in all the data: smooth noise favours larger models."
