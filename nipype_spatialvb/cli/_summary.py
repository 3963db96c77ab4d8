"""What was found, how long it took, and where it is."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..records import DONE, SUMMARY_NAMES
from ._display import note, say, time_taken, warn
from ._findings import Summary, contrast_lines, counted, effect_lines, study_lines
from ._winners import model_lines


def print_fit(summary: Summary, out: Path, more: Sequence[str] = ()) -> None:
    for reason in dict.fromkeys(own["uncalibrated"] for own in summary["contrasts"]):
        if reason:
            say(reason)
    for contrast in summary["contrasts"]:
        for line in contrast_lines(contrast, summary, out):
            say(line)
    if not summary["contrasts"]:
        say("No --contrast was given, so there are no maps of effects. See spatialvb contrast.")
    state, sampling = "Converged" if summary["converged"] else "NOT converged", summary["sampling"]
    steps = counted(summary["n_iterations"], "sweep" if sampling else "iteration")
    say(f"{state} after {steps} of the {summary['method']} method.")
    if sampling and sampling["rhat"] is not None:
        say(
            f"99 % of the effects have an R-hat under {sampling['rhat']:.3f} and an effective "
            f"sample size over {sampling['ess']:.0f}. LPML {sampling['lpml']:.1f}."
        )
    for line in more:
        say(line)
    _print_ending(summary, out)


def print_anova(summary: Summary, out: Path) -> None:
    for text in summary["notes"]:
        note(text)
    for line in effect_lines(summary):
        say(line)
    _print_ending(summary, out)


def print_models(summary: Summary, out: Path) -> None:
    for line in model_lines(summary):
        say(line)
    _print_ending(summary, out)


def print_study(study: Any) -> None:
    """Nothing, if it never started."""
    from ..io.files import read_json
    from ..io.store import INDEX_PAGE

    if not study.statuses:
        return
    done, name = [], SUMMARY_NAMES[study.request.analysis]
    for subject, row in zip(study.subjects, study.statuses, strict=True):
        if row.warnings:
            warn(f"{row.participant_id}: {row.warnings}")
        if row.status == DONE:
            done.append(read_json(study.output_dir / subject.folder / f"{subject.prefix}_{name}"))
    for line in study_lines(done):
        say(line)
    say(f"{len(done)} of {len(study.statuses)} subjects are done.")
    if done and study.request.analysis == "first-level":
        say(f"{sum(fit['converged'] for fit in done)} of {len(done)} fits converged.")
    say(f"Time taken: {time_taken()}")
    say(f"Results: {study.output_dir / INDEX_PAGE}")


def _evidence(row: Summary) -> str:
    probability, factor = row["probability"], row["log_bayes_factor"]
    return f"has probability {probability:.4g} (log Bayes factor {factor:.1f})."


def _print_ending(summary: Summary, out: Path) -> None:
    out = out.absolute()
    say(f"Time taken: {time_taken()}")
    say(f"Results: {out / 'report.html' if 'report.html' in summary['files'] else out}")
