"""The lines of a closing summary that say what was found, and what may not be claimed."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any

from .._errors import plural
from ..console import effect_terms, finding_terms, naming_statement

Summary = dict[str, Any]
_MAX_REGION_ROWS = 10


def contrast_lines(contrast: Summary, fit: Summary, out: Path) -> Iterator[str]:
    from ..io.files import contrast_prefix

    name, findings, units = contrast["name"], contrast["findings"], fit["effect_units"]
    stem, noun = str(out / (fit.get("prefix", "") + contrast_prefix(name))), element_of(fit)
    uncorrected = (
        f"{_ppm_claim(contrast)} in {contrast['n_voxels']} of {fit['n_voxels']} {plural(noun)}, "
        f"{counted(contrast['n_clusters'], 'cluster')}"
    )
    if contrast["spelling"]:
        yield f"{name} is {contrast['spelling']}."
    if not findings:
        yield f"{name}: {uncorrected} (uncorrected)."
        if contrast["n_clusters"]:
            yield f"  {_strongest_peak(Path(f'{stem}clusters.tsv'), units)}"
    elif findings["n_voxels"]:
        yield (
            f"{name}: findings in {counted(findings['n_voxels'], noun)}, "
            f"{counted(findings['n_clusters'], 'cluster')} ({finding_terms(contrast)})."
        )
        if findings["direction"] == "both" and not contrast["multivariate"]:
            yield f"  {findings['n_positive']} positive, {findings['n_negative']} negative."
        yield f"  {naming_statement(contrast, noun)}"
        yield f"  {_strongest_peak(Path(f'{stem}findings.tsv'), units)}"
        if all(row["cluster"] != 1 for row in findings["nameable_clusters"]):
            yield "  That peak is in cluster 1, which may not be named."
        yield f"  Uncorrected: {uncorrected}."
    else:
        yield f"{name}: no findings ({finding_terms(contrast)})."
        if contrast["n_voxels"]:
            yield f"  Uncorrected, and so not a result: {uncorrected}."
    if t := contrast.get("t"):
        yield (
            f"  t > {t['threshold']:g} in {counted(t['n_voxels'], noun)}. This t has no t "
            "distribution, so the threshold has no known error rate."
        )
    if classical := contrast["classical"]:
        yield (
            "  For comparison only: Benjamini-Hochberg on the unsmoothed z passes "
            f"{counted(classical['n_voxels'], noun)} at {classical['error_rate']:g}. It trusts the "
            f"noise model at each {noun}, so that rate may not hold."
        )
    yield from _region_lines(contrast, f"{stem}regions.tsv")


def effect_lines(anova: Summary) -> Iterator[str]:
    for row in anova["effects"]:
        count = anova["found_voxels"].get(row["effect"])
        verdict = "is found" if row["found"] else "is not found"
        verdict += f", in {counted(count, element_of(anova))}" if count else ""
        yield f"{row['region']}: the effect {row['effect']} {verdict}."
    lead = (
        "Each" if any(row["found"] for row in anova["effects"]) else "There are no findings. Each"
    )
    yield f"{lead} line is a test of its own ({_rate_of(anova)})."


def study_lines(summaries: Sequence[Summary], unit: str = "subject") -> Iterator[str]:
    """Of the subjects that one command has done."""
    for results in zip(*(own["contrasts"] for own in summaries), strict=True):
        yield from _across_subjects(results, element_of(summaries[0]), unit)
    rows = [row for own in summaries for row in own.get("effects", ())]
    tested = Counter((row["region"], row["effect"]) for row in rows)
    found = Counter((row["region"], row["effect"]) for row in rows if row["found"])
    for (region, effect), count in tested.items():
        yield (
            f"{region}: the effect {effect} is found in {found[region, effect]} of "
            f"{counted(count, 'subject')} ({_rate_of(summaries[0])})."
        )


def counted(number: int, noun: str) -> str:
    return f"{number} {noun if number == 1 else plural(noun)}"


def element_of(summary: Summary) -> str:
    """What its counts of voxels count."""
    return str(summary.get("element", "voxel"))


def _across_subjects(results: Sequence[Summary], noun: str, unit: str) -> Iterator[str]:
    name = results[0]["name"]
    if calibrated := [own for own in results if own["findings"]]:
        counts = [own["findings"]["n_voxels"] for own in calibrated]
        share = f"findings in {sum(map(bool, counts))} of" if any(counts) else "no findings in"
        yield f"{name}: {share} {counted(len(counts), unit)} ({finding_terms(calibrated[0])})."
        yield from _spread(counts, noun)
    if others := [own for own in results if not own["findings"]]:
        counts = [own["n_voxels"] for own in others]
        subjects = counted(sum(map(bool, counts)), unit)
        yield f"{name}: {_ppm_claim(others[0])} in {subjects} (uncorrected)."
        yield from _spread(counts, noun)
        yield f"  {others[0]['uncalibrated']}"


def _spread(counts: list[int], noun: str) -> Iterator[str]:
    if any(counts):
        spread = f"median {median(counts):.10g}, from {min(counts)} to {max(counts)}"
        yield f"  {plural(noun).capitalize()}: {spread}."


def _rate_of(anova: Summary) -> str:
    return effect_terms(anova["settings"], bool(anova["found_voxels"]))


def _region_lines(contrast: Summary, table: str) -> Iterator[str]:
    if len(rows := contrast["regions"]) > _MAX_REGION_ROWS:
        yield f"  {counted(len({row['region'] for row in rows}), 'region')}: {table}"
        return
    for row in rows:
        which = f", row {row['row']}" if len(contrast["weights"]) > 1 else ""
        yield (
            f"  Mean in {row['region']}{which}: {row['effect']:.3g} "
            f"(95 % interval {row['lower']:.3g} to {row['upper']:.3g})."
        )


def _ppm_claim(contrast: Summary) -> str:
    threshold = contrast["effect_threshold"]
    claim = "any effect" if threshold is None else f"effect > {threshold:g}"
    return f"P({claim}) > {contrast['probability']:.10g}"


def _strongest_peak(table: Path, units: str) -> str:
    with table.open(encoding="utf-8") as stream:
        peak = next(csv.DictReader(stream, delimiter="\t"))
    place = ", ".join(f"{float(peak[axis]) + 0:g}" for axis in "xyz")  # the sum drops a -0's sign
    vertex, structure = (peak.get(key, "n/a") for key in ("vertex", "structure"))
    place = f"({place}) mm" + f", vertex {vertex}" * (vertex != "n/a")
    place += f" {'in' if vertex == 'n/a' else 'of'} {structure}" * (structure != "n/a")
    if peak["effect"] == "n/a":
        return f"Strongest peak at {place}."
    effect, sd = float(peak["effect"]), float(peak["sd"])
    return f"Strongest peak at {place}: {effect:.3g} (SD {sd:.2g}) {units}."
