"""Prepared data and designs on disk, alone or as sections of a stored fit."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from .._records.arrays import Array
from .._records.bold import BoldInfo, RunInfo
from .._records.design import Design, RunDesign
from .._records.space import Space
from ._archive import Header, open_archive, write_archive

_VERSION = 1


def save_prepared(path: Path, info: BoldInfo, series: Sequence[Array]) -> None:
    header, arrays = encode_bold(info)
    arrays |= {f"series/{number}": values for number, values in enumerate(series)}
    write_archive(path, "prepared BOLD", _VERSION, header, arrays)


def load_bold_info(path: Path) -> BoldInfo:
    with open_archive(path, "prepared BOLD", _VERSION) as content:
        return decode_bold(*content)


def iterate_series(path: Path) -> Iterator[Array]:
    with open_archive(path, "prepared BOLD", _VERSION) as (header, arrays):
        for number in range(len(header["bold"]["runs"])):
            yield arrays[f"series/{number}"]


def save_design(path: Path, design: Design) -> None:
    write_archive(path, "design", _VERSION, *encode_design(design))


def load_design(path: Path) -> Design:
    with open_archive(path, "design", _VERSION) as content:
        return decode_design(*content)


def encode_bold(info: BoldInfo) -> tuple[Header, dict[str, Array]]:
    section = {
        "xform_code": info.space.xform_code,
        "runs": [run.recorded() for run in info.runs],
        "scaling": info.scaling,
        "mask_source": info.mask_source,
        "dropped_voxels": info.dropped_voxels,
        "notes": info.notes,
        "warnings": info.warnings,
    }
    arrays = {
        "mask": info.space.mask,
        "affine": info.space.affine,
        "mean_image": info.mean_image.astype(np.float32),
    }
    return {"bold": section}, arrays


def decode_bold(header: Header, arrays: Mapping[str, Array]) -> BoldInfo:
    section = header["bold"]
    return BoldInfo(
        space=Space(arrays["mask"], arrays["affine"], section["xform_code"]),
        mean_image=arrays["mean_image"],
        runs=tuple(RunInfo(**run) for run in section["runs"]),
        scaling=section["scaling"],
        mask_source=section["mask_source"],
        dropped_voxels=section["dropped_voxels"],
        notes=tuple(section["notes"]),
        warnings=tuple(section["warnings"]),
    )


def encode_design(design: Design) -> tuple[Header, dict[str, Array]]:
    section = {
        "regressors": design.regressors,
        "runs": [{"source": run.source, "nuisance": run.nuisance_names} for run in design.runs],
        "aliases": {name: weights.tolist() for name, weights in design.aliases.items()},
        "settings": design.settings,
        "notes": design.notes,
        "warnings": design.warnings,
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
                task=arrays[f"task/{number}"],
                nuisance=arrays[f"nuisance/{number}"],
                nuisance_names=tuple(run["nuisance"]),
                source=run["source"],
            )
            for number, run in enumerate(section["runs"])
        ),
        aliases={name: np.array(weights) for name, weights in section["aliases"].items()},
        settings=section["settings"],
        notes=tuple(section["notes"]),
        warnings=tuple(section["warnings"]),
    )
