"""`fit`: objects in memory through the same readers and stages as the command."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import analysis
from .._errors import ConvergenceWarning, InputError, Problems
from ..console import WORKING, Progress, error_stream
from ..estimators import (
    DEFAULT_METHOD,
    METHODS,
    Method,
    ProgressCallback,
    check_honoured,
    ignore_progress,
)
from ..io.images import ImageSources, read_tissues
from ..io.tables import confound_sources, outlier_sources, table_sources, time_sources
from ..machine import available_cpus, use_threads, within_memory
from ..options import FROM_ONE
from ..plan import workflow_inputs
from ..plan.subject import check_fit, preview_subject
from ..records import DataOptions, DesignOptions
from ._keywords import checked_keywords, errors_in_keywords, with_keywords
from ._result import FitResult


def fit(
    bold: Any,
    *,
    events: Any = None,
    design: Any = None,
    confounds: Any = None,
    tr: float | Sequence[float] | None = None,
    mask: Any = None,
    affine: Any = None,
    surface: Any = None,
    method: str = DEFAULT_METHOD,
    verbose: bool = False,
    **options: Any,
) -> FitResult:
    """Fit one subject's unsmoothed runs as one model, as ``spatialvb fit`` does.

    Parameters
    ----------
    bold
        A path or a nibabel image, of a volume, CIFTI or GIFTI; an array of x, y, z and scans; or an
        array of scans by the voxels of `mask` in the order of ``volume[mask]``. A list holds one
        for each run.
    events, design
        One of the two: events with ``onset``, ``duration`` and ``trial_type``, or a ready matrix
        that is used as it stands. A path, a DataFrame or a dict of columns, for each run.
    confounds
        Likewise, or an array of scans by confounds. Only with `events`. A list in the list holds
        several tables of one run.
    tr
        In seconds, for all runs or for each. By default from the sidecar, else the header.
    mask
        A path, an image or a 3-D array. By default it is found from the mean image.
    affine
        For arrays: the 4 x 4 matrix from indices to mm.
    surface
        For CIFTI or GIFTI runs: the mesh of each hemisphere, left first, as a path or an image.
    method
        ``adaptive``, ``vb``, ``joint``, ``diffusion``, ``svglm``, ``ssglm``, ``mcmc`` or ``svaro``.
    verbose
        Whether to show progress, on standard error.
    **options
        The command's other flags for data, design and model, and ``n_procs``, with underscores:
        ``high_pass=100``, ``basis="canonical+time"``, ``ar_order=1``.

    Raises
    ------
    InputError
        Before any fitting, for bad input or an option that the method does not honour.

    Warns
    -----
    ConvergenceWarning, UserWarning
        One for each of the result's ``warnings``.
    """
    named = {"events": events, "design": design, "confounds": confounds, "tr": tr, "mask": mask}
    with errors_in_keywords(), within_memory(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        values = checked_keywords(named | options | {"surface": surface, "method": method})
        chosen = METHODS[values.pop("method", DEFAULT_METHOD)]
        check_honoured(chosen.name, values)
        FROM_ONE.check("number of CPUs", n_procs := values.pop("n_procs", available_cpus()))
        sources, cautions = _sources(bold, affine, values)
        values = workflow_inputs(values | sources)
        with use_threads(min(n_procs, available_cpus())), _progress(verbose) as tell:
            result = _fit(chosen, values, cautions, tell)
    categories = {with_keywords(str(item.message)): item.category for item in caught}
    for message in dict.fromkeys([*result.warnings, *categories]):
        warnings.warn(message, categories.get(message, UserWarning), stacklevel=2)
    return result


def _fit(
    method: Method, values: dict[str, Any], cautions: list[str], tell: ProgressCallback
) -> FitResult:
    """The stages that the first-level workflow has as nodes."""
    data = DataOptions.from_values(values)
    with Problems() as problems:
        preview = preview_subject(data, DesignOptions.from_values(values), problems)
        check_fit(method, values, preview._replace(size=None) if problems.found else preview)
    opened, design, _ = preview
    assert opened is not None  # or there would have been a problem
    assert design is not None
    opened = replace(opened, warnings=(*cautions, *opened.warnings))
    prepared = analysis.prepare(opened, data.scaling)
    tell(prepared.bold.describe_reading())
    stored = analysis.estimate(
        method,
        method.settings_from(values),
        prepared,
        design,
        tissues=read_tissues(prepared.bold.space, values.get("tissue_labels")),
        progress=lambda text: tell(f"Fitting: {text}"),
    )
    return FitResult(stored, list(map(np.asarray, prepared.series)))


def _sources(bold: Any, affine: Any, values: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The inputs that hold data, as the readers take them; and warnings about their headers."""
    has_events = "events_files" in values
    if has_events == ("design_files" in values):
        raise InputError("The design needs exactly one source. Give either events or design.")
    images = ImageSources(affine, values.get("mask_image"))
    sources: dict[str, Any] = {}
    with Problems() as problems:
        for label in ("events", "design"):
            if (name := f"{label}_files") in values:
                with problems.noted():
                    sources[name] = table_sources(values[name], label)
        if "confounds_files" in values:
            with problems.noted():
                sources["confounds_files"] = confound_sources(values["confounds_files"])
        if "volume_times" in values:
            with problems.noted():
                sources["volume_times"] = time_sources(values["volume_times"], "volume_times")
        if "outlier_files" in values:
            with problems.noted():
                sources["outlier_files"] = outlier_sources(values["outlier_files"], "outliers")
        sources["in_files"] = images.runs(bold)
        for name, label in (("mask_image", "mask"), ("tissue_labels", "tissue_labels")):
            if name in values:
                sources[name] = images.volume(values[name], label)
        if "surface" in values:
            sources["surface"] = images.meshes(values["surface"])
        if affine is not None and not images.has_used_affine:
            raise InputError("affine is only for arrays; an image has its own. Leave it out.")
        if has_events and images.without_tr and not _is_timed(values, sources["in_files"]):
            raise InputError(f"{images.without_tr[0]}. Give tr, in seconds.")
    return sources, images.warnings


def _is_timed(values: dict[str, Any], runs: list[Any]) -> bool:
    """By an option, or by a list in the sidecar of every image that is in memory."""
    held = (run.metadata for run in runs if hasattr(run, "metadata"))
    return bool({"interscan_interval", "volume_times"} & set(values)) or all(
        "VolumeTiming" in metadata for metadata in held
    )


@contextmanager
def _progress(verbose: bool) -> Iterator[ProgressCallback]:
    """A function that shows a message as the command would, or does nothing."""
    if not verbose:
        yield ignore_progress
        return
    progress = Progress(error_stream())
    with progress.ticking():
        yield lambda text: progress.handle(logging.makeLogRecord({"msg": text, "event": WORKING}))
