"""`fit_group`: maps and tables in memory through the same readers and stages as the command."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from nibabel.spatialimages import SpatialImage

from .. import analysis
from .._errors import InputError, each, listing, quoted
from ..io.files import is_path, labelled_items, path_text
from ..io.group import MapInMemory, read_group
from ..io.images import ImageSources, map_of
from ..io.surfaces import is_surface_image
from ..io.tables import table_sources
from ..machine import available_cpus, use_threads, within_memory
from ..options import FROM_ONE, options_of
from ..plan import given
from ..plan.group import plan_group
from ..records import GroupOptions
from ._group_result import GroupResult
from ._keywords import checked_value, errors_in_keywords
from ._request import checked_contrasts, listed_contrasts, regions_of
from ._result import ContrastMaps, FitResult

_KINDS = {own.name: own.choices or own.kind for own in options_of(GroupOptions)} | {"n_procs": int}


def fit_group(
    maps: Any,
    *,
    variance: Any = None,
    mask: Any = None,
    surface: Any = None,
    from_contrast: str | None = None,
    design: Any = None,
    participants: Any = None,
    between: str | None = None,
    covariate: str | Sequence[str] = (),
    paired: Sequence[str] | None = None,
    contrast: Any = (),
    region: Any = None,
    sphere: Any = None,
    atlas: Any = None,
    **options: Any,
) -> GroupResult:
    """Find effects in a population, as ``spatialvb group`` does.

    Parameters
    ----------
    maps
        A list of paths, nibabel images, `FitResult` or `ContrastMaps`. A dict gives each a label,
        as in ``{"01": image}`` or ``{"sub-01_ses-pre": image}``. One 4-D image may hold all
        subjects, and one path may be a study's output folder.
    variance
        For images: each one's variance, in a list or dict like `maps`.
    mask
        A path or an image.
    surface
        For CIFTI or GIFTI maps: the mesh of each hemisphere, left first. Fits bring their own.
    from_contrast
        For folders, the name of a first-level contrast. For a `FitResult`, its expression.
    design, participants
        A path, a DataFrame or a dict of columns. `design` has a row for each map, and
        `participants` is matched by its ``participant_id``.
    between, covariate
        Columns of `participants`: one that names the groups, and any number to adjust for.
    paired
        Two session labels. Each subject gives the second minus the first.
    contrast
        One or a list, as in ``"difference=patient - control"``. By default, the design's own.
    region, sphere, atlas
        As for `FitResult.contrast`.
    **options
        The command's other flags, and ``n_procs``, with underscores: ``control="joint"``,
        ``error_rate=0.01``, ``min_coverage=1``.

    Raises
    ------
    InputError
        Before any fitting, for bad input.

    Warns
    -----
    UserWarning
        One for each of the result's ``warnings``.
    """
    with errors_in_keywords(), within_memory():
        contrast = options.pop("contrasts", contrast)
        inputs = dict(each(_checked, options, options.values()))
        FROM_ONE.check("number of CPUs", n_procs := inputs.pop("n_procs", available_cpus()))
        inputs["contrasts"] = checked_contrasts(listed_contrasts(contrast or ()))
        inputs |= _design_inputs(design, participants, between, covariate, paired)
        with use_threads(min(n_procs, available_cpus())):
            inputs |= _map_inputs(maps, variance, mask, from_contrast)
            inputs["surface"] = None if surface is None else ImageSources().meshes(surface)
            plan = plan_group(given(inputs))
            data = read_group(plan)
            space = analysis.group_space(data.maps, plan.design, plan.options)
            regions = regions_of(space, region, sphere, atlas)
            result = GroupResult(
                data, analysis.group(data.maps, plan.design, plan.options, regions)
            )
    for message in result.warnings:
        warnings.warn(message, UserWarning, stacklevel=2)
    return result


def _checked(name: str, value: Any) -> tuple[str, Any]:
    if name not in _KINDS:
        known = sorted({*fit_group.__kwdefaults__, *_KINDS})  # type: ignore[misc]
        hint = "".join(f" Did you mean {own!r}?" for own in get_close_matches(name, known, n=1))
        raise InputError(
            f"fit_group has no option {quoted(name)}.{hint} Choose from {listing(known)}."
        )
    return name, checked_value(name, value, _KINDS[name])


def _design_inputs(
    design: Any, participants: Any, between: Any, covariate: Any, paired: Any
) -> dict[str, Any]:
    if paired is not None and not (isinstance(paired, list | tuple) and len(paired) == 2):
        raise InputError("paired: give two session labels, as in ('pre', 'post').")
    covariates = [covariate] if isinstance(covariate, str) else list(covariate or ())
    return {
        "design": _table(design, "design"),
        "participants": _table(participants, "participants"),
        "between": None if between is None else checked_value("between", between, str),
        "covariate": [checked_value("covariate", own, str) for own in covariates],
        "paired": paired and list(map(str, paired)),
    }


def _table(value: Any, label: str) -> Any:
    if value is None:
        return None
    if isinstance(value, list | tuple):
        raise InputError(f"{label}: a list is not a table. Give a path, a DataFrame or a dict.")
    if getattr(getattr(value, "index", None), "name", None) == "participant_id":
        value = value.reset_index(drop="participant_id" in value.columns)
    return table_sources(value, label)[0]


def _map_inputs(maps: Any, variance: Any, mask: Any, from_contrast: Any) -> dict[str, Any]:
    if from_contrast is not None:
        from_contrast = checked_value("from_contrast", from_contrast, str)
    if isinstance(variance, Mapping):
        if not (isinstance(maps, Mapping) and set(maps) == set(variance)):
            raise InputError("variance: a dict needs the same labels as a dict of maps.")
        variance = {key: variance[key] for key in maps}

    def sources(value: Any, label: str) -> list[Any]:
        if not isinstance(value, Mapping):
            is_single = is_path(value) or getattr(value, "ndim", 1) > 1
            items = list(value) if isinstance(value, Iterable) and not is_single else value
            if isinstance(items, list) and not items:
                raise InputError(f"{label}: the list is empty. Give one for each subject.")
            return each(
                lambda own, name: _source(own, name, from_contrast), *labelled_items(items, label)
            )
        return each(lambda key: _keyed(value[key], label, str(key), from_contrast), value)

    return {
        "maps": sources(maps, "maps"),
        "variance": None if variance is None else sources(variance, "variance"),
        "mask": None if mask is None else _source(mask, "mask", None),
        "from_contrast": from_contrast,
    }


def _keyed(value: Any, label: str, key: str, from_contrast: str | None) -> MapInMemory:
    source = _source(value, f"{label}[{key!r}]", from_contrast)
    if not isinstance(source, MapInMemory):
        source = MapInMemory.at(source)
    source.key = key
    return source


def _source(value: Any, name: str, from_contrast: str | None) -> str | MapInMemory:
    if is_path(value):
        return path_text(value)
    if isinstance(value, SpatialImage) or is_surface_image(value):
        return MapInMemory.of(value, name)
    if isinstance(value, FitResult):
        if not from_contrast:
            raise InputError(f"{name}: a fit needs from_contrast, as in 'face - house'.")
        return MapInMemory.of_fit(value._stored, from_contrast, name)
    if not isinstance(value, ContrastMaps):
        raise InputError(
            f"{name}: this {type(value).__name__} is not a map. Give a path, a nibabel image, a "
            "FitResult or its ContrastMaps."
        )
    if value.raweffect is None or value.summary.get("multivariate"):
        raise InputError(f"{name}: it has no one raw effect. Give a new fit's contrast of one row.")
    effect, variance = (map_of(own, name) for own in (value.raweffect, value.rawvariance))
    return MapInMemory(name, effect, variance, contrast=value.name, space=value._space)
