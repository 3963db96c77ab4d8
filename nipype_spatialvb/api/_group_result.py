"""A group analysis, in memory."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from nibabel import Nifti1Image

from .._errors import InputError, listing, plural
from ..analysis import GroupAnalysis
from ..io.files import check_writable, claimed, path_text, write_page
from ..io.group import (
    GroupData,
    check_group_folder,
    cluster_rows,
    group_summary,
    subject_rows,
    write_group,
)
from ..io.store import publish
from ..records import GROUP_SUMMARY
from ._keywords import errors_in_keywords, with_keywords
from ._request import anatomy_of
from ._result import ContrastMaps, contrast_maps, writable


class GroupResult:
    """A population's findings, as `fit_group` returns them."""

    __slots__ = ("_data", "_found")

    def __init__(self, _data: GroupData, _found: GroupAnalysis, /) -> None:
        self._data, self._found = _data, _found

    @property
    def contrasts(self) -> dict[str, ContrastMaps]:
        """Each contrast's images and tables, by its name."""
        return {own["name"]: self.contrast(own["name"]) for own in self.summary["contrasts"]}

    @property
    def design(self) -> dict[str, list[Any]]:
        """The columns of ``design.tsv``."""
        design, labels = self._data.plan.design, list(self._data.maps.labels)
        columns = zip(design.columns, design.matrix.T.tolist(), strict=True)
        return {"participant_id": labels, **dict(columns)}

    @property
    def subjects(self) -> list[dict[str, Any]]:
        """The rows of ``subjects.tsv``: coverage, noise, weight, and who is an outlier."""
        return subject_rows(self._data.plan, self._found)

    @property
    def mask(self) -> Nifti1Image:
        """The voxels that were analysed."""
        image: Nifti1Image = self._found.space.image(np.ones(self._found.space.n_voxels), np.uint8)
        return image

    @property
    def maps(self) -> dict[str, Nifti1Image]:
        """The images that belong to no contrast: ``betweensd`` and ``coverage``."""
        return {
            "betweensd": self._found.space.image(self._found.between_sd),
            "coverage": self._data.maps.space.image(self._found.coverage),
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that casts doubt on the maps, the design or the findings."""
        return tuple(map(with_keywords, self.summary["warnings"]))

    @property
    def summary(self) -> dict[str, Any]:
        """As in ``group.json``."""
        return group_summary(self._data, self._found)

    def contrast(self, name: str | None = None) -> ContrastMaps:
        """One of the contrasts that were tested. The only one needs no name."""
        index = self._index(name)
        result = self._found.contrasts[index].result
        return contrast_maps(result, self._found.space, self.summary["contrasts"][index])

    def cluster_effects(self, name: str | None = None) -> list[dict[str, Any]]:
        """The rows of that contrast's ``subjects.tsv``: each subject's effect in each cluster."""
        return cluster_rows(self._data.plan, self._found.contrasts[self._index(name)])

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, anatomy: Any = None
    ) -> Path:
        """Write the files of ``spatialvb group``. `anatomy` is as for `write_report`."""
        target = Path(path_text(folder)).absolute()
        check_writable(target)
        check_group_folder(target, self.summary["settings"])
        with TemporaryDirectory(prefix="spatialvb-") as scratch:
            write_group(Path(scratch), self._data, self._found)
            if report:
                self.write_report(Path(scratch, "report.html"), anatomy=anatomy)
            files = sorted(set(Path(scratch).iterdir()) - {Path(scratch, GROUP_SUMMARY)})
            with claimed(target):
                publish(target, files, self.summary, GROUP_SUMMARY, "")
        return target

    def write_report(self, path: str | os.PathLike[str], *, anatomy: Any = None) -> Path:
        """Write the HTML report. `anatomy` is a path or an image to draw the maps on."""
        from ..report import render_group

        with errors_in_keywords():
            under = anatomy_of(self._found.space, anatomy)
        return write_page(writable(path), render_group(self._data, self._found, None, under))

    def __repr__(self) -> str:
        summary = self.summary
        nouns = plural(self._found.space.noun)
        parts = [f"{summary['n_subjects']} subjects, {summary['n_voxels']} {nouns}"]
        for own in summary["contrasts"]:
            count = own["findings"]["n_voxels"]
            parts.append(
                f"{own['name']}: {f'findings in {count} {nouns}' if count else 'no findings'}"
            )
        parts += [f"warnings: {len(summary['warnings'])}"] if summary["warnings"] else []
        return f"<GroupResult {'; '.join(parts)}>"

    def _index(self, name: str | None) -> int:
        names = [own.result.contrast.name for own in self._found.contrasts]
        if name not in names and (name is not None or len(names) > 1):
            raise InputError(f"Name one of the contrasts that were tested: {listing(names)}.")
        return 0 if name is None else names.index(name)
