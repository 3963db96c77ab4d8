"""Finding the stored fit in a folder of results, and reading its size and meshes alone."""

import os
from pathlib import Path

from ..._errors import InputError, listing
from ...geometry import Sheet
from ...records import DONE, Size
from .._paths import existing_path
from ._archive import open_archive
from ._stored_fit import FORMAT_VERSION
from ._stored_inputs import decode_bold, decode_design
from ._stored_surfaces import decode_layout
from ._study_index import recorded_statuses

_SUFFIX = "_fit.npz"


def stored_fit_in(name: str) -> str:
    """Return the absolute path of a stored fit, given that file or a folder of results."""
    return os.path.abspath(_fit_in(Path(name))) if os.path.isdir(name) else existing_path(name)


def size_of_fit(path: Path) -> Size:
    """Return the size of a stored fit's data and design, without reading its estimates."""
    with open_archive(path, "fit", FORMAT_VERSION) as content:
        bold = decode_bold(*content)
        return Size.of(bold.space, bold.runs).with_design(decode_design(*content))


def sheets_of_fit(path: Path) -> dict[str, Sheet]:
    """Return the meshes of a stored fit on a surface, by structure."""
    with open_archive(path, "fit", FORMAT_VERSION) as (header, arrays):
        return decode_layout(header["bold"]["surface"], arrays)[1]


def _fit_in(folder: Path) -> Path:
    """Find the one fit in the folder of ``spatialvb fit``, or in a subject's folder of a study."""
    if (plain := folder / "fit.npz").is_file():
        return plain
    found = sorted([*folder.glob(f"sub-*{_SUFFIX}"), *folder.glob(f"ses-*/sub-*{_SUFFIX}")])
    if not found:
        raise InputError(
            f"{folder}: it holds no fit.npz. Give the --out folder of spatialvb fit, or one "
            "subject's folder in the results of spatialvb bids."
        )
    if len(found) > 1:
        names = listing(str(path.relative_to(folder)) for path in found)
        raise InputError(f"{folder}: it holds {len(found)} fits, {names}. Give the file of one.")
    _check_current(found[0])
    return found[0]


def _check_current(path: Path) -> None:
    """Refuse a subject's fit if ``study.json`` lists the subject as anything but done.

    A subject that failed keeps the files of an earlier command, perhaps of another model.
    """
    folder = path.parent.resolve()
    study = (folder.parent if folder.name.startswith("ses-") else folder).parent
    statuses, prefix = recorded_statuses(study), path.name.removesuffix(_SUFFIX)
    # A subject whose runs were not even found is listed under fewer entities.
    of_whole_subject = (
        state for key, state in statuses.items() if set(key.split("_")) < set(prefix.split("_"))
    )
    status = statuses.get(prefix) or next(of_whole_subject, DONE)
    if status != DONE:
        raise InputError(
            f"{path}: the study lists this subject as {status}, so the fit is from an earlier "
            "command. Run the subject again, or give this file itself to use it all the same."
        )
