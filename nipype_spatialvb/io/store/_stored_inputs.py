"""Prepared data and designs on disk, alone or as sections of a stored fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...geometry import Volume
from ...records import Array, BoldInfo, Design, Prepared, RunDesign, RunInfo
from ._archive import Header, open_archive, plain_fields, restored_fields, write_archive
from ._stored_surfaces import decode_surface, encode_surface

_VERSION = 1
REMARKS = ("settings", "notes", "warnings")
_OF_QFORM = ("qform_code", "has_sform")
_OF_BOLD = ("scaling", "mask_source", "dropped_voxels", "notes", "warnings")


def save_prepared(path: Path, prepared: Prepared) -> None:
    header, arrays = encode_bold(prepared.bold)
    arrays |= {f"series/{number}": values for number, values in enumerate(prepared.series)}
    write_archive(path, "prepared BOLD", _VERSION, header, arrays)


def load_bold_info(path: Path) -> BoldInfo:
    with open_archive(path, "prepared BOLD", _VERSION) as content:
        return decode_bold(*content)


def load_prepared(path: Path) -> Prepared:
    """The time series stay on disk, and are read one run at a time."""
    return Prepared(load_bold_info(path), _StoredSeries(path))


@dataclass(frozen=True)
class _StoredSeries:
    path: Path

    def __iter__(self) -> Iterator[Array]:
        with open_archive(self.path, "prepared BOLD", _VERSION) as (header, arrays):
            for number in range(len(header["bold"]["runs"])):
                yield arrays[f"series/{number}"]


def save_design(path: Path, design: Design) -> None:
    write_archive(path, "design", _VERSION, *encode_design(design))


def load_design(path: Path) -> Design:
    with open_archive(path, "design", _VERSION) as content:
        return decode_design(*content)


def encode_bold(info: BoldInfo) -> tuple[Header, dict[str, Array]]:
    grid = info.space
    section: Header = {"runs": [run.recorded() for run in info.runs]} | plain_fields(info, _OF_BOLD)
    if not isinstance(grid, Volume):
        surface, members = encode_surface(grid, info.mean_image)
        return {"bold": section | {"surface": surface | {"meshes": info.surfaces}}}, members
    section = {"xform_code": grid.xform_code} | section
    mean_image = info.mean_image.astype(np.float32).reshape(grid.mask.shape, order="F")
    arrays = {"mask": grid.mask, "affine": grid.affine, "mean_image": mean_image}
    if grid.qform is not None:
        section |= plain_fields(grid, _OF_QFORM)
        arrays["qform"] = grid.qform
    return {"bold": section}, arrays


def decode_bold(header: Header, arrays: Mapping[str, Array]) -> BoldInfo:
    section = header["bold"]
    shared = restored_fields(section, _OF_BOLD)
    shared["runs"] = tuple(RunInfo(**run) for run in section["runs"])
    if surface := section.get("surface"):
        space, mean_image = decode_surface(surface, arrays)
        return BoldInfo(space, mean_image, surfaces=(*surface["meshes"],), **shared)
    forms: Header = {}
    if "qform" in arrays:
        forms = {"qform": arrays["qform"], **restored_fields(section, _OF_QFORM)}
    return BoldInfo(
        space=Volume(arrays["mask"], arrays["affine"], section["xform_code"], **forms),
        mean_image=arrays["mean_image"].ravel(order="F"),
        **shared,
    )


def encode_design(design: Design) -> tuple[Header, dict[str, Array]]:
    section = {
        "regressors": design.regressors,
        "runs": [{"source": run.source, "nuisance": run.nuisance_names} for run in design.runs],
        "aliases": {name: weights.tolist() for name, weights in design.aliases.items()},
        **plain_fields(design, REMARKS),
    }
    arrays: dict[str, Array] = {}
    for number, run in enumerate(design.runs):
        arrays |= {f"task/{number}": run.task, f"nuisance/{number}": run.nuisance}
    return {"design": section}, arrays


def decode_design(header: Header, arrays: Mapping[str, Array]) -> Design:
    section = header["design"]
    return Design(
        regressors=tuple(section["regressors"]),
        runs=tuple(
            RunDesign(
                arrays[f"task/{n}"], arrays[f"nuisance/{n}"], (*run["nuisance"],), run["source"]
            )
            for n, run in enumerate(section["runs"])
        ),
        aliases={name: np.array(weights) for name, weights in section["aliases"].items()},
        **restored_fields(section, REMARKS),
    )
