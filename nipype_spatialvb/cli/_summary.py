"""What was found, how long it took, and where it is."""

import csv
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

from ..records import DONE, WHOLE_MASK
from ._display import note, say, time_taken, warn
from ._winners import model_lines

Summary = dict[str, Any]


def print_fit(summary: Summary, out: Path, more: Sequence[str] = ()) -> None:
    from ..io.files import contrast_prefix

    state, sampling = "Converged" if summary["converged"] else "NOT converged", summary["sampling"]
    steps = _counted(summary["n_iterations"], "sweep" if sampling else "iteration")
    say(f"{state} after {steps} of the {summary['method']} method.")
    if sampling and sampling["rhat"] is not None:
        say(
            f"99 % of the effects have an R-hat under {sampling['rhat']:.3f} and an effective "
            f"sample size over {sampling['ess']:.0f}. LPML {sampling['lpml']:.1f}."
        )
    for contrast in summary["contrasts"]:
        say(
            f"{contrast['name']}: {_claim(contrast)} in {contrast['n_voxels']} of "
            f"{summary['n_voxels']} voxels, {_counted(contrast['n_clusters'], 'cluster')}."
        )
        if contrast["n_clusters"]:
            table = out / f"{contrast_prefix(contrast['name'])}clusters.tsv"
            say(f"  {_strongest_peak(table, summary['effect_units'])}")
    if not summary["contrasts"]:
        say("No --contrast was given, so there are no maps of effects.")
    for finding in more:
        say(finding)
    _print_ending(summary, out)


def print_anova(summary: Summary, out: Path) -> None:
    for text in summary["notes"]:
        note(text)
    for row in summary["effects"]:
        say(f"{row['region']}: the effect {row['effect']} {_evidence(row)}")
    if any(row["region"] == WHOLE_MASK for row in summary["effects"]):
        say("Over the whole mask, silent voxels can outweigh a true local effect: see the maps.")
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
    done = []
    for subject, row in zip(study.subjects, study.statuses, strict=True):
        if row.warnings:
            warn(f"{row.participant_id}: {row.warnings}")
        if row.status == DONE:
            done.append(study.output_dir / subject.folder / f"{subject.prefix}_fit.json")
    say(f"{len(done)} of {len(study.statuses)} subjects are done.")
    if done and study.request.analysis == "first-level":
        _print_fits(list(map(read_json, done)))
    say(f"Time taken: {time_taken()}")
    say(f"Results: {study.output_dir / INDEX_PAGE}")


def _print_fits(summaries: list[Summary]) -> None:
    say(f"{sum(fit['converged'] for fit in summaries)} of {len(summaries)} fits converged.")
    for results in zip(*(fit["contrasts"] for fit in summaries), strict=True):
        counts = [result["n_voxels"] for result in results]
        found = _counted(sum(map(bool, counts)), "subject")
        say(f"{results[0]['name']}: {_claim(results[0])} in {found}.")
        say(f"  Voxels: median {median(counts):.10g}, from {min(counts)} to {max(counts)}.")


def _claim(contrast: Summary) -> str:
    threshold = contrast["effect_threshold"]
    claim = "any effect" if threshold is None else f"effect > {threshold:g}"
    return f"P({claim}) > {contrast['probability']:.10g}"


def _strongest_peak(table: Path, units: str) -> str:
    with table.open(encoding="utf-8") as stream:
        peak = next(csv.DictReader(stream, delimiter="\t"))
    place = ", ".join(f"{float(peak[axis]) + 0:g}" for axis in "xyz")  # the sum drops a -0's sign
    if peak["effect"] == "n/a":
        return f"Strongest peak at ({place}) mm."
    effect, sd = float(peak["effect"]), float(peak["sd"])
    return f"Strongest peak at ({place}) mm: {effect:.3g} (SD {sd:.2g}) {units}."


def _evidence(row: Summary) -> str:
    probability, factor = row["probability"], row["log_bayes_factor"]
    return f"has probability {probability:.4g} (log Bayes factor {factor:.1f})."


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _print_ending(summary: Summary, out: Path) -> None:
    out = out.absolute()
    say(f"Time taken: {time_taken()}")
    say(f"Results: {out / 'report.html' if 'report.html' in summary['files'] else out}")
