"""Find the methods, and tell which of them honour which options."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from .._errors import InputError, joined, listing
from ..options import Option
from ._method import Method


def _declared_methods() -> dict[str, Method]:
    """Collect the methods that each folder beside this file lists as ``DECLARED``, in order."""
    folders = [entry.name for entry in iter_modules([str(Path(__file__).parent)]) if entry.ispkg]
    methods = [
        method for name in folders for method in import_module(f".{name}", __package__).DECLARED
    ]
    return {method.name: method for method in sorted(methods, key=lambda method: method.position)}


METHODS = _declared_methods()
"""Every `Method` by its name, with the default first."""
DEFAULT_METHOD = next(iter(METHODS))


def method_options(names: Iterable[str] = METHODS) -> list[Option]:
    """Return the options of a command or interface that serves all the methods in `names`.

    An option that only some of them honour says which, and stays unset until it is given. If
    there are several methods, the list starts with ``method``, which chooses among them.
    """
    methods = {name: METHODS[name].options for name in names}
    by_name: dict[str, dict[str, Option]] = {}
    for method, options in methods.items():
        for option in options.values():
            by_name.setdefault(option.name, {})[method] = option
    merged = [_merge_option(variants, list(methods)) for variants in by_name.values()]
    if len(methods) > 1:
        choices = tuple(methods)
        choice = Option(choices[0], "The estimator.", flag="--method", choices=choices)
        merged.insert(0, replace(choice, name="method", kind=str))
    return merged


def _merge_option(variants: Mapping[str, Option], served: list[str]) -> Option:
    """Merge the declarations of one option into one, whose help says how the methods differ.

    `variants` has the declaration of each of the `served` methods that honours the option.
    """

    def by_text(attribute: str) -> list[tuple[str, str]]:
        """Pair each distinct text of this attribute with the names of the methods that have it."""
        texts = {method: getattr(variant, attribute) for method, variant in variants.items()}
        return [
            (text, joined(method for method, wording in texts.items() if wording == text))
            for text in dict.fromkeys(texts.values())
        ]

    without, helps = [name for name in served if name not in variants], by_text("help")
    sentences = [f"For {methods}: {text[0].lower()}{text[1:]}" for text, methods in helps]
    if is_common := len(without) <= len(variants):
        sentences[0] = helps[0][0]
        sentences += [f"Not for {joined(without, 'or')}."] if without else []
    (usual, _), *others = by_text("shown_default")
    first = next(iter(variants.values()))
    return replace(
        first,
        help=" ".join(sentences),
        heading=first.heading if is_common else "For some methods",
        choices=tuple(
            dict.fromkeys(name for variant in variants.values() for name in variant.choices)
        ),
        default_text="; ".join([usual, *(f"{text} for {methods}" for text, methods in others)]),
        preset=not without,
    )


def check_honoured(method: str, values: Mapping[str, Any]) -> None:
    """Raise `InputError` if `method` does not honour an option that is set in `values`.

    The message names the methods that honour them all.
    """
    if not (refused := refused_flags(method, values)):
        return
    able = methods_honouring(values)
    remedy = f", or give --method {' or '.join(able)}" if able else ""
    if "--prior" in refused and (prior := METHODS[method].options.get("prior")):
        remedy += f". Its priors are {listing(prior.choices)}"
    raise InputError(f"The {method} method has no {refused}. Leave that out{remedy}.")


def check_t_threshold(method: str, threshold: float | None) -> None:
    """Raise `InputError` if a threshold on t is given for a method that makes no t map."""
    if threshold is not None and not METHODS[method].has_t:
        able = joined((name for name, declared in METHODS.items() if declared.has_t), "or")
        raise InputError(
            f"The {method} method has no t map. Leave out --t-threshold, or fit by {able}."
        )


def methods_honouring(values: Mapping[str, Any]) -> list[str]:
    """Return the names of the methods that honour all the options that are set in `values`."""
    return [name for name in METHODS if not refused_flags(name, values)]


def refused_flags(method: str, values: Mapping[str, Any]) -> str:
    """Name the flags in `values` that `method` does not honour, joined by "and" for a message.

    `values` holds the options that were set, by name. One that belongs to no method is ignored, and
    a prior that this method lacks is refused. The result is empty if all are honoured.
    """
    honoured = METHODS[method].options
    flags = {
        option.name: option.flag
        for option in method_options()
        if option.name not in ("method", "prior")
    }
    refused = [flags[name] or name for name in values if name in flags and name not in honoured]
    priors = honoured["prior"].choices if "prior" in honoured else ()
    if "prior" in values and values["prior"] not in priors:
        refused.insert(0, f"--prior {values['prior']}")
    return " and ".join(refused)
