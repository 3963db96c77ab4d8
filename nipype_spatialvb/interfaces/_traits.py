"""Nipype's traits, made from the declarations of the options."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any, TypeVar

from nipype.interfaces.base import Directory, InputMultiObject, traits

from .. import options
from ..records import BASIS_NAMES
from ._paths import File

Spec = TypeVar("Spec", bound=type)

_FILE, _FOLDER = File(exists=True), Directory(exists=True)
_TIMING = _FILE, traits.Tuple(traits.Str, _FILE)
_NUMBERS = [traits.Float] * 3

# For each type of option: the class of its trait, and that class's arguments.
_TRAITS: dict[Any, tuple[Any, ...]] = {
    bool: (traits.Bool,),
    int: (traits.Int,),
    float: (traits.Float,),
    str: (traits.Str,),
    dict: (traits.Dict,),
    Any: (traits.Any,),
    options.ColumnName: (traits.Str,),
    options.InputFile: (partial(File, exists=True),),
    options.RunInput: (traits.Either, _FILE, _FOLDER, traits.List(_FILE, minlen=1)),
    # A list among the timing files holds one run's files from FSL.
    options.TimingInput: (
        traits.Either,
        traits.List(traits.Either(*_TIMING), minlen=1),
        _FOLDER,
        *_TIMING,
    ),
    options.ContrastInput: (traits.Either, traits.Str, traits.Tuple, traits.List),
    options.Durations: (traits.Either, traits.Float, traits.Dict(traits.Str, traits.Float)),
    options.BasisInput: (traits.Either, traits.Enum(*BASIS_NAMES), traits.Dict),
    options.Point: (
        traits.Either,
        traits.List(traits.Float, minlen=3, maxlen=3),
        traits.Tuple(*_NUMBERS),
    ),
    options.LabelPair: (
        traits.Either,
        traits.List(traits.Str, minlen=2, maxlen=2),
        traits.Tuple(traits.Str, traits.Str),
    ),
    options.Sphere: (traits.Tuple, *_NUMBERS, traits.Float),
}


def with_traits(added: Mapping[str, Any]) -> Callable[[Spec], Spec]:
    """Make a decorator that gives a spec the `added` traits, as if they stood in its body."""

    def decorate(spec: Any) -> Any:
        return type(spec.__name__, (spec,), {"__module__": spec.__module__, **added})

    return decorate


def with_options(*groups: type[options.Options]) -> Callable[[Spec], Spec]:
    """Make a decorator that gives an input spec a trait for each option of these `groups`."""
    return with_traits({option.name: trait_of(option) for option in options.options_of(*groups)})


def trait_of(option: options.Option) -> Any:
    """Make the trait for an option, with the type, default and help of its declaration."""
    # Pipelines have always read an unset `contrasts` as an empty list.
    has_default = option.default not in (None, ()) or option.kind is options.ContrastInput
    details: dict[str, Any] = {"desc": option.help} | (
        {"mandatory": True} if option.required else {}
    )
    if option.preset and has_default:
        details["usedefault"] = True
    elif option.shown_default:
        details["desc"] += f" If unset: {option.shown_default}."
    if option.kind is options.GammaPrior:
        return traits.Tuple(astuple(option.default), traits.Float, traits.Float, **details)

    kind, *arguments = (traits.Enum, option.choices) if option.choices else _TRAITS[option.kind]
    default = [option.default] if "usedefault" in details else []
    if not option.container:
        return kind(*default, *arguments, **details)
    if option.container is Sequence:
        return InputMultiObject(kind(*arguments), *map(list, default), **details)
    return traits.List(
        kind(*arguments), *map(list, default), minlen=min(len(option.default), 1), **details
    )
