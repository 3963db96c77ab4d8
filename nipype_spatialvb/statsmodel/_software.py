"""The options of this package that a model can set, under ``Model.Software``."""

from typing import Any

from .._errors import InputError, listing
from ..estimators import method_options
from ..options import GammaPrior, Option, options_of
from ..records import ContrastOptions, DataOptions, EventOptions, GroupOptions
from ._fields import Fields, is_empty, plain_key

SOFTWARE = "spatialvb"
_OURS = (SOFTWARE, "nipypespatialvb")
_KINDS = (bool, int, float, str, GammaPrior)
_REGRESSORS = {"parametricmodulations": "Product and Model.X", "hrfderivatives": "Model.HRF.Model"}
"""bidspm's settings that change the design, and how a model itself says the same."""


def software_options(is_group: bool) -> list[Option]:
    """Return the options that a Dataset node can set if `is_group`, or else a lower node.

    They are those that name no file, and for which a model has no field of its own.
    """
    if is_group:
        declared = options_of(GroupOptions)
    else:
        of_data = options_of(DataOptions, EventOptions)
        declared = [option for option in of_data if option.name in ("scaling", "slice_time_ref")]
        declared += [option for option in options_of(ContrastOptions) if option.name != "seed"]
        declared += method_options()  # whose seed also serves the contrasts
    return [
        option
        for option in declared
        if option.flag and option.kind in _KINDS and not option.container
    ]


def read_software(
    software: Fields, is_group: bool, notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    """Read ``Model.Software``, and return the values of this package's options by name.

    Settings for other programs only add to `notes` and, if they would add regressors, `warnings`.
    """
    settings, blocks = {}, software.take_rest()
    if others := [name for name in blocks if plain_key(name) not in _OURS]:
        notes.append(f"{software.where()}: the settings for {listing(others)} do not apply here.")
    for name in (name for name in others if isinstance(blocks[name], dict)):
        for key, value in blocks[name].items():
            if (
                plain_key(key) in _REGRESSORS
                and not is_empty(value)
                and plain_key(str(value)) != "none"
            ):
                warnings.append(
                    f"{software.where(f'{name}.{key}')}: the regressors that it adds are not in "
                    f"this design. For them, use {_REGRESSORS[plain_key(key)]}."
                )
    for name in (name for name in blocks if name not in others):
        fields = Fields(blocks[name], software.place, f"{software.path}.{name}")
        for option in software_options(is_group):
            if (value := _read_option(fields, option)) is not None:
                settings[option.name] = value
        fields.finish()
    return settings


def _read_option(fields: Fields, option: Option) -> Any:
    """Take and check the value of `option`, or return None if it is not given."""
    key = option.keyword
    if not fields.has(key):
        return fields.take(key, None)
    if option.choices:
        return fields.choice(key, option.choices)
    if option.kind is bool:
        return fields.flag(key, False)
    if option.kind is str:
        return fields.take(key, kind=str)
    if option.kind is GammaPrior:
        if len(pair := fields.take(key, kind=list)) != 2:
            raise fields.error(key, "give a scale and a shape")
        return tuple(fields.as_number(key, part) for part in pair)
    value = fields.number(key)
    if option.kind is int and value % 1:
        raise fields.error(key, f"it is {value:g}. Give a whole number")
    try:
        if option.within:
            option.within.check("value", value)
    except InputError as error:
        raise InputError(f"{fields.where(key)}: {error}") from None
    return option.kind(value)
