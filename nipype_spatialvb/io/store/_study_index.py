"""The files at the top of a study's output folder, which several commands may share."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ...records import DONE, SUMMARY_NAMES, Status, StudyRequest, StudySubject
from ..bids import read_sidecar
from ..files import claimed, contrast_prefix, read_json, remove_leftovers, write_json, write_page
from ..tables import write_records
from ._bids_dataset import DESCRIPTION, describe_dataset, ignore_our_files

INDEX_PAGE = "index.html"
MODEL_DIGEST = "model"
"""Among a row's filters: which version of a BIDS Stats Model gave it."""
_RECORD, _VERSION = "study.json", 1
_RESULTS = ("contrasts", "skipped_contrasts", "effects", "settings", "doubts", "bids_names")
_DERIVED = ("session", "skipped_contrasts", "doubts")
"""Fields of a row that its prefix and its summary give, and so are not in the record's rows."""
_SESSION = re.compile(r"(?:^|_)ses-([^_]+)")


def is_study(folder: Path) -> bool:
    """Say whether `folder` holds the record of a study."""
    return (folder / _RECORD).is_file()


def check_study_folder(folder: Path, request: StudyRequest) -> None:
    """Refuse another dataset, and the results of another kind of analysis."""
    check_no_other_dataset(folder, request.sources, _RECORD)
    recorded_rows(folder, request)


def check_no_other_dataset(folder: Path, sources: Sequence[str | Path], record: str) -> None:
    """Refuse one of the `sources` as an output folder, and any dataset without our `record`."""
    is_source = folder.exists() and any(map(folder.samefile, sources))
    if is_source or ((folder / DESCRIPTION).exists() and not (folder / record).exists()):
        raise InputError(
            f"{folder}: this is another dataset, whose {DESCRIPTION} would be replaced. Give a "
            "new folder, such as derivatives/spatialvb."
        )


def status_of(subject: StudySubject, status: str, cause: str | None = None) -> Status:
    n_runs, warnings = len(subject.inputs.get("bold_files", ())), " ".join(subject.warnings)
    fixed = subject.participant_id, subject.task, status, n_runs, subject.prefix
    return Status(*fixed, warnings=warnings or None, cause=cause, session=subject.session)


def finished_status(folder: Path, subject: StudySubject, analysis: str) -> Status:
    summary = read_json(folder / subject.folder / f"{subject.prefix}_{SUMMARY_NAMES[analysis]}")
    first = next(iter(summary.get("fits", {}).values()), summary)
    report = f"{subject.prefix}_report.html"
    warnings = [*summary.get("doubts", ()), *subject.warnings, *summary["warnings"]]
    return replace(
        _completed(status_of(subject, DONE), summary),
        method=first.get("method") or first["settings"]["method"],
        report=f"{subject.folder}/{report}" if report in summary["files"] else None,
        confounds=", ".join(first["settings"]["confound_columns"]) or None,
        warnings=" ".join(dict.fromkeys(warnings)) or None,
    )


def update_index(
    folder: Path,
    request: StudyRequest,
    rows: Sequence[Status],
    render: Callable[[list[Status], dict[str, Any]], str],
) -> None:
    """Each row replaces any about the same files, or from the same choice of runs.

    `render` gets all rows and, by prefix, the summaries of those that are done.
    """
    prefixes, asked = {row.prefix for row in rows}, {(row.participant_id, row.task) for row in rows}
    with claimed(folder, name=".index-lock", wait=True):
        remove_leftovers(folder)
        entries = [
            (filters, row)
            for filters, row in recorded_rows(folder, request)
            if row.prefix not in prefixes
            and not (
                _choice(filters) == _choice(request.filters)
                and (row.participant_id, row.task) in asked
            )
        ] + [(request.filters, row) for row in rows]
        entries.sort(key=lambda entry: (entry[1].participant_id, entry[1].prefix))
        summaries = _summaries(folder, [row for _, row in entries], request.analysis)
        everyone = [_completed(row, summaries.get(row.prefix, {})) for _, row in entries]
        subjects = [
            {key: own for key, own in asdict(row).items() if key not in _DERIVED}
            | {"filters": filters}
            for filters, row in entries
        ]
        head = {"format_version": _VERSION, "analysis": request.analysis}
        results = _results(everyone, summaries)
        write_json(folder / _RECORD, head | {"subjects": subjects, "results": results})
        describe_dataset(folder, request.analysis, request.sources)
        write_records(folder / "subjects.tsv", Status, everyone)
        write_page(folder / INDEX_PAGE, render(everyone, summaries))


def _choice(filters: dict[str, Any]) -> dict[str, Any]:
    return {key: own for key, own in filters.items() if key != MODEL_DIGEST}


def amend_index(folder: Path, amend: Callable[[str], str]) -> None:
    with claimed(folder, name=".index-lock", wait=True):
        if (path := folder / INDEX_PAGE).is_file():
            write_page(path, amend(path.read_text("utf-8")))
        ignore_our_files(folder)


def study_results(folder: Path) -> list[dict[str, Any]]:
    """The ``results`` of ``study.json``, also if the release that wrote it recorded none."""
    if not (rows := [row for _, row in recorded_rows(folder)]):
        return []
    return _results(rows, _summaries(folder, rows, read_sidecar(folder / _RECORD)["analysis"]))


def _summaries(folder: Path, rows: Sequence[Status], analysis: str) -> dict[str, Any]:
    """By prefix, what the index needs of the summary of each subject that is done."""
    summaries = {}
    for row in (row for row in rows if row.status == DONE):
        with suppress(OSError, ValueError):  # the index outlives a folder that was removed
            summary = read_json(folder / row.folder / f"{row.prefix}_{SUMMARY_NAMES[analysis]}")
            runs = next(iter(summary.get("fits", {}).values()), summary).get("runs", ())
            summaries[row.prefix] = {key: summary[key] for key in _RESULTS if key in summary} | {
                "sessions": sorted({_session_in(Path(run["source"]).name) or "" for run in runs})
            }
    return summaries


def _completed(row: Status, summary: dict[str, Any]) -> Status:
    return replace(
        row,
        skipped_contrasts=", ".join(summary.get("skipped_contrasts", ())) or None,
        doubts=" ".join(summary.get("doubts", ())) or None,
    )


def _results(rows: Sequence[Status], summaries: dict[str, Any]) -> list[dict[str, Any]]:
    def result(row: Status, summary: dict[str, Any]) -> dict[str, Any]:
        stem = f"{row.folder}/{row.prefix}_"
        names = (contrast["name"] for contrast in summary.get("contrasts", ()))
        return {
            "participant_id": row.participant_id,
            "task": row.task,
            "sessions": list(filter(None, summary["sessions"])),
            "prefix": row.prefix,
            "stem": stem,
            "contrasts": {name: stem + contrast_prefix(name) for name in names},
            "skipped_contrasts": summary.get("skipped_contrasts", {}),
            "bids_names": summary.get("bids_names", {}),
        }

    return [result(row, summaries[row.prefix]) for row in rows if row.prefix in summaries]


def _session_in(name: str) -> str | None:
    return match[1] if (match := _SESSION.search(name)) else None


def recorded_statuses(folder: Path) -> dict[str, str]:
    """By prefix; none if the folder is not a study's."""
    return {row.prefix: row.status for _, row in recorded_rows(folder)}


def recorded_rows(folder: Path, request: StudyRequest | None = None) -> list[tuple[Any, Status]]:
    """Return each row of ``study.json``, after the filters of the command that wrote it.

    There are none if the folder is not a study's. With a `request`, another analysis is refused.
    """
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
        return [
            (entry.pop("filters"), Status(**entry, session=_session_in(entry["prefix"])))
            for entry in record["subjects"]
        ]
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: this is not a study's record. Choose another folder.") from None
