"""``spatialvb demo``, which simulates a subject or a study and then analyses it."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..estimators import method_options
from ..plan import given_options
from ..records import ContrastOptions, RegionOptions
from ._analyses import choose_method
from ._bids import bids
from ._display import note, say
from ._flags import flag, flags
from ._help import Command
from ._plugins import run_options
from ._run import run_analysis
from ._summary import print_fit

if TYPE_CHECKING:
    from ..simulation import SimulatedSubject

_N_SUBJECTS = 12


@click.command(cls=Command)
@flags(ContrastOptions, RegionOptions, *method_options(), but=["contrasts"])
@flag("Data", "--study", "Simulate a whole study, and run both levels of bids.", is_flag=True)
@run_options
def demo(study: bool, **options: Any) -> None:
    """Simulate a subject, then do what fit does.

    The data and the true effects are written to simulated/ in the output folder.
    comparison.png sets the fit beside the truth, and beside least squares and smoothing.

    With --study, a BIDS dataset is written to bids/, and its results to results/.

    \b
    Example:
      spatialvb demo --out demo
    """
    from ..io.files import check_writable
    from ..simulation import simulate_subject, write_subject

    check_writable(options["out"])
    if study:
        _demo_study(options)
        return
    options["method"] = choose_method(options["method"], given_options(options))
    note("Simulating a subject")
    subject = simulate_subject(seed=options["seed"] or 0)
    files = write_subject(subject, options["out"] / "simulated")
    threshold = options["effect_threshold"]
    summary = run_analysis(
        "first-level",
        options
        | {
            "bold_files": (files.bold,),
            "events_files": (files.events,),
            "contrasts": ("faces=faces", "houses=houses", "difference=faces - houses"),
            "effect_threshold": 0.25 if threshold is None else threshold,
        },
    )
    errors = _compare_with_truth(
        subject, options["out"].absolute(), in_report=not options["no_report"]
    )
    print_fit(summary, options["out"], errors)


def _demo_study(options: dict[str, Any]) -> None:
    """Simulate a BIDS study, and run both levels of ``bids`` on it with the demo's `options`."""
    from ..simulation import write_example_study

    note(f"Simulating a study of {_N_SUBJECTS} subjects")
    out = options.pop("out").absolute()
    raw = write_example_study(out / "bids", n_subjects=_N_SUBJECTS, varied=True)
    method_option_names = {option.name for option in method_options()}
    first = ["participant", "--task", "pictures", "--derivatives", f"{raw}/derivatives/fmriprep"]
    first += ["--contrast", "faces=(face_new + face_old - house_new - house_old) / 2"]
    for words, unused in ((first, set()), (["group", "--covariate", "age"], method_option_names)):
        words = [str(raw), str(out / "results"), *words]
        say(f"$ spatialvb bids {shlex.join(words)}")
        with bids.make_context("bids", words, click.get_current_context()) as context:
            context.params |= {name: value for name, value in options.items() if name not in unused}
            bids.invoke(context)
    say("The truth: faces win at (-12, 0, 0) mm, houses at (12, 0, 0), and age has no effect.")


def _compare_with_truth(subject: "SimulatedSubject", out: Path, in_report: bool) -> list[str]:
    """Draw the fit in `out` beside the truth, least squares and smoothing, as comparison.png.

    If `in_report`, the picture is also added to report.html. The result is the lines for the
    closing summary, with each estimate's error.
    """
    from ..io.files import write_bytes
    from ..io.store import load_stored_fit
    from ..report import DemoColumn, draw_comparison, with_comparison
    from ..simulation import ACTIVE_EFFECT, SMOOTHING_FWHMS_MM, compare_with_smoothing

    stored = load_stored_fit(out / "fit.npz")
    comparison = compare_with_smoothing(subject, stored)
    estimates = {
        ("Unsmoothed", "least squares"): comparison.unsmoothed,
        ("Smoothed", f"least squares, {comparison.kernel} mm FWHM"): comparison.smoothed,
        ("spatialvb", f"{stored.fit.method}, on unsmoothed data"): comparison.fitted,
    }
    columns = [
        DemoColumn(
            "Truth", "simulated", comparison.truth, ["RMS error, whole brain", "where active"]
        )
    ]
    columns += [
        DemoColumn(*titles, effects, [f"{error:.3f}" for error in comparison.errors(effects)])
        for titles, effects in estimates.items()
    ]
    footnote = (
        f"Errors are over all slices and both conditions; active is a true effect above "
        f"{ACTIVE_EFFECT} %. Of kernels from {SMOOTHING_FWHMS_MM[0]} to {SMOOTHING_FWHMS_MM[-1]} "
        "mm, this one has the least whole-brain error."
    )
    names = [condition.name for condition in subject.events.conditions]
    picture = draw_comparison(stored.bold, names, columns, footnote)
    write_bytes(out / "comparison.png", picture)
    if in_report:
        page = with_comparison((out / "report.html").read_text("utf-8"), picture)
        write_bytes(out / "report.html", page.encode())
    errors = ", ".join(f"{column.title.lower()} {column.errors[0]}" for column in columns[1:])
    return [
        f"RMS error against the truth, in %: {errors}.",
        f"Side by side: {out / 'comparison.png'}",
    ]
