"""From the files, folders and objects that are given to one record for each map."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError, counted, each
from ...io.bids import bare
from ...io.group import (
    FitFolder,
    MapInMemory,
    Remarks,
    SubjectMap,
    doubt_warnings,
    entities_in,
    fits_in,
    only_contrast,
    without_overlap,
)
from ...io.images import MapImage, open_map
from ...io.store import is_study
from ...records import GroupMapOptions
from ._labels import with_entities
from ._study import StudyResults

_OTHER_HALF = ((".hdr", ".img"), (".BRIK", ".HEAD"), (".BRIK.gz", ".HEAD"), (".BRIK.bz2", ".HEAD"))


def open_maps(inputs: Mapping[str, Any], remarks: Remarks) -> list[SubjectMap]:
    """In the order given. Only headers are read."""
    items, options = inputs.get("maps", ()), GroupMapOptions.from_values(inputs)
    if not items:
        raise InputError("There are no maps. Give each subject's contrast image or fit folder.")
    items = _once(items)
    found = [own for part in each(lambda it: _opened(it, inputs, remarks), items) for own in part]
    fits = [own for own in found if isinstance(own, FitFolder)]
    contrast = options.from_contrast or (only_contrast(fits) if fits else "")
    if options.from_contrast and not any(isinstance(o, FitFolder) or o.units for o in found):
        raise InputError("--from-contrast chooses among a fit's contrasts, and there is no fit.")
    remarks.warnings += doubt_warnings(fits)
    maps = each(lambda own: own.map_of(contrast) if isinstance(own, FitFolder) else own, found)
    maps = _with_variances(_split(maps), _once(options.variance))
    maps = with_entities(maps, remarks)
    _check_pairs(maps)
    return maps


def read_study(folder: Path, inputs: Mapping[str, Any]) -> StudyResults:
    sessions = {"ses": inputs["paired"]} if inputs.get("paired") else {}
    return StudyResults.read(folder, dict(inputs.get("filters") or {}) | sessions)


def open_source(source: Any) -> MapImage:
    return source.effect if isinstance(source, MapInMemory) else open_map(Path(source))


def _once(items: Sequence[Any]) -> list[Any]:
    """A pattern such as con_* gives both files of each image that has two."""
    every = set(map(str, items))

    def is_half(name: str) -> bool:
        return any(name.endswith(a) and name.removesuffix(a) + b in every for a, b in _OTHER_HALF)

    return [own for own in items if not is_half(str(own))]


def _opened(item: Any, inputs: Mapping[str, Any], remarks: Remarks) -> Sequence[Any]:
    if isinstance(item, MapInMemory):
        entities = {"contrast": item.contrast} if item.contrast else {}
        if item.key:
            entities |= {"sub": bare(item.key)} | entities_in(item.key)
        parts = item.effect, item.variance, item.mean
        return [SubjectMap(item.name, item.place, *parts, entities, item.units, fit=item.space)]
    path = Path(os.path.abspath(item))
    if not path.is_dir():
        if path.name.endswith("fit.npz"):
            raise InputError(f"{path}: this is a stored fit. Give the folder that holds it.")
        return [SubjectMap(str(path), str(path), open_map(path))]
    if is_study(path):
        study = read_study(path, inputs)
        fits = study.having(inputs.get("from_contrast") or only_contrast(study.fits), remarks)
    else:
        fits = fits_in(path)
    of_sessions = [own for own in fits if "ses" in entities_in(own.prefix)]
    return without_overlap((inputs.get("paired") and of_sessions) or fits, remarks)


def _split(maps: list[SubjectMap]) -> list[SubjectMap]:
    """A 4-D image holds the subjects only if it comes alone."""
    volumes = each(lambda own: own.effect.volumes(), maps)
    for own, parts in zip(maps, volumes, strict=True):
        name = os.path.basename(own.place)
        is_of_one = own.variance or "sub" in entities_in(name) or re.search(r"(^|_)bold\.", name)
        if len(parts) > 1 and (len(maps) > 1 or is_of_one):
            raise InputError(
                f"{own.name}: it has {len(parts)} volumes, which could be scans, runs or "
                "contrasts. Give one 3-D map for each subject, or one 4-D file of all subjects."
            )
    if len(volumes[0]) == 1:
        return maps
    return [SubjectMap(part.name, "", part) for part in volumes[0]]


def _with_variances(maps: list[SubjectMap], sources: Sequence[Any]) -> list[SubjectMap]:
    images = [part for parts in each(lambda s: open_source(s).volumes(), sources) for part in parts]
    lacking = [own for own in maps if not own.variance]
    if images and not lacking:
        raise InputError("The fits bring their own variances. Leave out --variance.")
    if not images and 0 < len(lacking) < len(maps):
        raise InputError(
            f"{lacking[0].name}: it has no variance, but the fits among the maps do. Give "
            "--variance for each image, or give the fits' stat-raweffect maps alone."
        )
    if images and len(images) != len(lacking):
        raise InputError(
            f"{images[0].name}: there are {counted(len(images), 'variance')} for "
            f"{counted(len(lacking), 'map')}. Give --variance once for each map, in their order."
        )
    given = dict(zip(lacking, images, strict=False))
    return [replace(own, variance=given.get(own, own.variance)) for own in maps]


def _check_pairs(maps: list[SubjectMap]) -> None:
    """Variances go by position, so a list in another order must not pass."""
    homes = [[_home(image) for image in (own.effect, own.variance) if image] for own in maps]
    folders = {own[0] for own in homes}
    for own, home in zip(maps, homes, strict=True):
        if not own.variance:
            continue
        named = [entities_in(image.name) for image in (own.effect, own.variance)]
        # A folder that all share may be called anything.
        keys = {"sub", "ses", "run"} & set(own.entities) & set(named[0]) & set(named[1])
        is_astray = len(folders) == len(maps) and home[0] != home[1] and home[1] in folders
        if is_astray or any(named[0][key] != named[1][key] for key in keys):
            raise InputError(
                f"{own.variance.name}: it is given as the variance of {own.effect.name}, but "
                "belongs to another map. Give --variance in the order of the maps."
            )


def _home(image: MapImage) -> str:
    return os.path.dirname(image.name)
