"""Divide a command's options between a workflow's builder and its inputnode."""

from typing import Any

from .._errors import InputError
from .._records.settings import AR_PRIORS, BASES
from ._given import given, set_options
from ._methods import choose_method

_REGIONAL = ("region_images", "region_labels", "spheres", "region_summary")


def take_arguments(analysis: str, options: dict[str, Any]) -> dict[str, Any]:
    """Removes the builder's own from `options`. Those that are unset keep their defaults."""
    arguments = {"method": options.pop("method")}
    if analysis == "first-level":
        arguments["method"] = choose_method(arguments["method"], set_options(options))
    elif analysis == "anova":
        arguments["factors"] = options.pop("factors")
        arguments["regional"] = any(options[name] for name in _REGIONAL)
    elif analysis == "noise":
        orders, priors = options.pop("ar_orders"), options.pop("ar_priors")
        if options["tissue_labels"] or options["tissue_maps"]:
            priors = (*(priors or AR_PRIORS[:1]), "tissue")
            if orders and not any(orders):
                raise InputError("Tissues serve only the AR prior. Give an --ar-order above 0.")
        arguments |= {"ar_orders": orders, "ar_priors": priors}
    return {name: value for name, value in arguments.items() if value}


def workflow_inputs(options: dict[str, Any]) -> dict[str, Any]:
    inputs = given(options)
    sizes = {key: inputs.pop(f"basis_{key}", None) for key in ("order", "length")}
    if "basis" in inputs or any(size is not None for size in sizes.values()):
        inputs["bases"] = {inputs.pop("basis", BASES[0]): sizes}
    return inputs
