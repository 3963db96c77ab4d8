"""Our own options, under ``Model.Software``."""

from typing import Any

from .._errors import InputError, listing
from ..estimators import method_options
from ..options import GammaPrior, Option, options_of
from ..records import ContrastOptions, DataOptions, EventOptions, GroupOptions
from ._fields import Fields, is_empty, plain

SOFTWARE = "spatialvb"
_OURS = (SOFTWARE, "nipypespatialvb")
_KINDS = (bool, int, float, str, GammaPrior)
_REGRESSORS = {"parametricmodulations": "Product and Model.X", "hrfderivatives": "Model.HRF.Model"}
"""bidspm's settings that change the design, and how a model itself says the same."""


def settings_of(is_group: bool) -> list[Option]:
    """Those that name no file, and say nothing that a model says itself."""
    if is_group:
        declared = options_of(GroupOptions)
    else:
        of_data = options_of(DataOptions, EventOptions)
        declared = [own for own in of_data if own.name in ("scaling", "slice_time_ref")]
        declared += [item for item in options_of(ContrastOptions) if item.name != "seed"]
        declared += method_options()  # whose seed also serves the contrasts
    return [own for own in declared if own.flag and own.kind in _KINDS and not own.container]


def read_software(
    software: Fields, is_group: bool, notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    """By the options' names."""
    settings, blocks = {}, software.rest()
    if others := [name for name in blocks if plain(name) not in _OURS]:
        notes.append(f"{software.where()}: the settings for {listing(others)} do not apply here.")
    for name in (name for name in others if isinstance(blocks[name], dict)):
        for key, value in blocks[name].items():
            if plain(key) in _REGRESSORS and not is_empty(value) and plain(str(value)) != "none":
                warnings.append(
                    f"{software.where(f'{name}.{key}')}: the regressors that it adds are not in "
                    f"this design. For them, use {_REGRESSORS[plain(key)]}."
                )
    for name in (name for name in blocks if name not in others):
        fields = Fields(blocks[name], software.place, f"{software.path}.{name}")
        for own in settings_of(is_group):
            if (value := _value(fields, own)) is not None:
                settings[own.name] = value
        fields.finish()
    return settings


def _value(fields: Fields, own: Option) -> Any:
    key = own.keyword
    if not fields.has(key):
        return fields.take(key, None)
    if own.choices:
        return fields.choice(key, own.choices)
    if own.kind is bool:
        return fields.flag(key, False)
    if own.kind is str:
        return fields.take(key, kind=str)
    if own.kind is GammaPrior:
        if len(pair := fields.take(key, kind=list)) != 2:
            raise fields.error(key, "give a scale and a shape")
        return tuple(fields.as_number(key, part) for part in pair)
    value = fields.number(key)
    if own.kind is int and value % 1:
        raise fields.error(key, f"it is {value:g}. Give a whole number")
    try:
        if own.within:
            own.within.check("value", value)
    except InputError as error:
        raise InputError(f"{fields.where(key)}: {error}") from None
    return own.kind(value)
