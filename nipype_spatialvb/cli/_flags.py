"""The command's flags, made from the declarations of the options.

A flag that is left out stays unset, so that the declared defaults are the only ones.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from ..options import (
    Durations,
    GammaPrior,
    InputFile,
    LabelPair,
    Option,
    Options,
    Point,
    Sphere,
    options_of,
)
from ._help import Flag

Decorator = Callable[[Any], Any]

FILE = click.Path(readable=False)
"""Checked later, so that all missing files are named at once."""
FOLDER = click.Path(file_okay=False, path_type=Path)

# For each type of option, the arguments of `click.option`. Any other type is taken as text.
_ARGUMENTS: dict[Any, dict[str, Any]] = {
    bool: {"is_flag": True, "default": None},
    int: {"type": int},
    float: {"type": float},
    InputFile: {"type": FILE},
    Durations: {"multiple": True},
    GammaPrior: {"type": float, "nargs": 2, "metavar": "SCALE SHAPE"},
    LabelPair: {"nargs": 2, "metavar": "FIRST SECOND"},
    Point: {"type": float, "nargs": 3, "metavar": "X Y Z"},
    Sphere: {"type": float, "nargs": 4, "metavar": "X Y Z R"},
}


def flag(heading: str, names: str, text: str, usual: str = "", **arguments: Any) -> Decorator:
    """Declare an option that only the command has. `usual` is its default, in words."""
    text += f"  [default: {usual}]" if usual else ""
    return click.option(*names.split(), heading=heading, help=text, **{"cls": Flag} | arguments)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def flags(
    *groups: type[Options] | Option, but: Iterable[str] = (), required: str = ""
) -> Decorator:
    """The flags of these groups or single options, apart from those named in `but`.

    Where several groups declare one flag, the last declaration makes it.
    """
    found = [own for it in groups for own in ([it] if isinstance(it, Option) else options_of(it))]
    latest = {item.flag: item for item in found if item.flag and item.name not in but}
    shown = [item for item in found if item is latest.get(item.flag or "")]
    shown.sort(key=lambda own: own.name not in ("method", "prior"))  # which lead their section
    return together(*(_flag_of(own, own.name == required) for own in shown))


def _flag_of(own: Option, required: bool) -> Decorator:
    shared = {"multiple": bool(own.container), "metavar": own.metavar, "required": required}
    arguments = shared | _ARGUMENTS.get(own.kind, {})
    if own.choices:
        arguments["type"] = click.Choice(own.choices)
    elif own.within and own.within.least is not None:
        arguments["type"] = click.IntRange(min=own.within.least)
    text = own.help + " Repeat it for more." * bool(arguments["multiple"])
    return flag(own.heading, f"{own.flag} {own.name}", text, own.shown_default, **arguments)


bold_argument = click.argument("bold_files", metavar="BOLD...", nargs=-1, required=True, type=FILE)
