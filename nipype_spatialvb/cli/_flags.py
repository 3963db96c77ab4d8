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
"""The type of an input file. It is checked later, so that all missing files are named at once."""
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


def flag(
    heading: str, names: str, text: str, default_text: str = "", **arguments: Any
) -> Decorator:
    """Return a decorator that adds one flag to a command, under `heading` in its --help.

    `names` holds click's declarations, separated by spaces, and `text` is the help. `default_text`
    gives the default in words. The `arguments` go to `click.option`.
    """
    text += f"  [default: {default_text}]" if default_text else ""
    return click.option(*names.split(), heading=heading, help=text, **{"cls": Flag} | arguments)


def stack_decorators(*decorators: Decorator) -> Decorator:
    """Return one decorator that acts like `decorators` written above a function in that order."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def flags(
    *groups: type[Options] | Option, but: Iterable[str] = (), required: str = ""
) -> Decorator:
    """Return a decorator that adds the flags of these `groups` of options, or single options.

    The options named in `but` are left out, and the one named `required` must be given. Where
    several groups declare one flag, the last declaration makes it.
    """
    declared = [
        option
        for group in groups
        for option in ([group] if isinstance(group, Option) else options_of(group))
    ]
    latest = {option.flag: option for option in declared if option.flag and option.name not in but}
    shown = [option for option in declared if option is latest.get(option.flag or "")]
    shown.sort(
        key=lambda option: option.name not in ("method", "prior")
    )  # which lead their section
    return stack_decorators(*(_declared_flag(option, option.name == required) for option in shown))


def _declared_flag(option: Option, required: bool) -> Decorator:
    """Return the decorator that adds the flag of one declared `option`."""
    shared = {"multiple": bool(option.container), "metavar": option.metavar, "required": required}
    arguments = shared | _ARGUMENTS.get(option.kind, {})
    if option.choices:
        arguments["type"] = click.Choice(option.choices)
    elif option.within and option.within.least is not None:
        arguments["type"] = click.IntRange(min=option.within.least)
    text = option.help + " Repeat it for more." * bool(arguments["multiple"])
    return flag(
        option.heading, f"{option.flag} {option.name}", text, option.shown_default, **arguments
    )


bold_argument = click.argument("bold_files", metavar="BOLD...", nargs=-1, required=True, type=FILE)
