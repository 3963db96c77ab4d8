"""The files at the top of a study's output folder, which several commands may share."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._version import __version__
from ...records import DONE, SUMMARY_NAMES, Request, Status, Subject
from ..bids import read_sidecar
from ..files import claimed, read_json, remove_leftovers, write_json, write_page
from ..tables import write_records

INDEX_PAGE = "index.html"
_RECORD, _DESCRIPTION, _GENERATOR = "study.json", "dataset_description.json", "nipype-spatialvb"
_VERSION = 1
_RESULTS = ("contrasts", "effects", "settings")


def check_study_folder(folder: Path, request: Request) -> None:
    """Refuse another dataset, and the results of another kind of analysis."""
    is_source = folder.exists() and any(map(folder.samefile, request.sources))
    if is_source or ((folder / _DESCRIPTION).exists() and not (folder / _RECORD).exists()):
        raise InputError(
            f"{folder}: this is another dataset, whose {_DESCRIPTION} would be replaced. Give a "
            "new folder, such as derivatives/spatialvb."
        )
    _earlier_rows(folder, request)


def status_of(subject: Subject, status: str, cause: str | None = None) -> Status:
    n_runs, warnings = len(subject.inputs.get("bold_files", ())), " ".join(subject.warnings)
    fixed = subject.participant_id, subject.task, status, n_runs, subject.prefix
    return Status(*fixed, warnings=warnings or None, cause=cause)


def finished_status(folder: Path, subject: Subject, analysis: str) -> Status:
    summary = read_json(folder / subject.folder / f"{subject.prefix}_{SUMMARY_NAMES[analysis]}")
    first = next(iter(summary.get("fits", {}).values()), summary)
    report = f"{subject.prefix}_report.html"
    return replace(
        status_of(subject, DONE),
        method=first.get("method") or first["settings"]["method"],
        report=f"{subject.folder}/{report}" if report in summary["files"] else None,
        confounds=", ".join(first["settings"]["confound_columns"]) or None,
        warnings=" ".join([*subject.warnings, *summary["warnings"]]) or None,
    )


def read_results(folder: Path, rows: Sequence[Status], analysis: str) -> dict[str, Any]:
    """By prefix, what the index shows of the summary of each subject that is done."""
    results = {}
    for row in (row for row in rows if row.status == DONE):
        home, name = folder / row.participant_id, f"{row.prefix}_{SUMMARY_NAMES[analysis]}"
        for path in (home / name, *(session / name for session in home.glob("ses-*"))):
            with suppress(OSError, ValueError):  # the index outlives a folder that was removed
                summary = read_json(path)
                results[row.prefix] = {key: summary[key] for key in _RESULTS if key in summary}
    return results


def update_index(
    folder: Path, request: Request, rows: Sequence[Status], render: Callable[[list[Status]], str]
) -> None:
    """Each row replaces any about the same files, or from the same choice of runs."""
    prefixes, asked = {row.prefix for row in rows}, {(row.participant_id, row.task) for row in rows}
    with claimed(folder, name=".index-lock", wait=True):
        remove_leftovers(folder)
        entries = [
            (filters, row)
            for filters, row in _earlier_rows(folder, request)
            if row.prefix not in prefixes
            and not (filters == request.filters and (row.participant_id, row.task) in asked)
        ] + [(request.filters, row) for row in rows]
        entries.sort(key=lambda entry: (entry[1].participant_id, entry[1].prefix))
        subjects = [asdict(row) | {"filters": filters} for filters, row in entries]
        head = {"format_version": _VERSION, "analysis": request.analysis}
        write_json(folder / _RECORD, head | {"subjects": subjects})
        write_json(folder / _DESCRIPTION, _description(request))
        everyone = [row for _, row in entries]
        write_records(folder / "subjects.tsv", Status, everyone)
        write_page(folder / INDEX_PAGE, render(everyone))


def recorded_statuses(folder: Path) -> dict[str, str]:
    """By prefix; none if the folder is not a study's."""
    return {row.prefix: row.status for _, row in _earlier_rows(folder)}


def recorded_rows(folder: Path) -> list[Status]:
    return [row for _, row in _earlier_rows(folder)]


def _earlier_rows(folder: Path, request: Request | None = None) -> list[tuple[Any, Status]]:
    path = folder / _RECORD
    if not path.exists():
        return []
    record = read_sidecar(path)
    try:
        if record["format_version"] > _VERSION:
            raise InputError(f"{path}: a newer nipype-spatialvb wrote it. Upgrade this one.")
        if request and record["analysis"] != request.analysis:
            raise InputError(
                f"{folder}: it holds another kind of analysis ({record['analysis']}), whose files "
                "would be replaced. Choose another folder."
            )
        return [(entry.pop("filters"), Status(**entry)) for entry in record["subjects"]]
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: this is not a study's record. Choose another folder.") from None


def _description(request: Request) -> dict[str, Any]:
    return {
        "Name": f"Spatial Bayesian analysis: {request.analysis}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
        "SourceDatasets": [{"URL": Path(source).as_uri()} for source in request.sources],
    }
