"""How an option is declared: as a field of a dataclass, whose default is a call of `option`.

    class MyOptions(Options):
        width: float = option(6.0, "Width of the kernel.", within=POSITIVE)

The field gives the name and the type. The Nipype trait, the flag ``--width``, the keyword of `fit`
and the reference pages are all made from it, through `options_of`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from math import isfinite
from types import UnionType
from typing import Annotated, Any, NamedTuple, Self, Union, get_args, get_origin

from ._errors import InputError, listing

# An option's type is bool, int, float, str or one of these. `Sequence[type]` takes one value or
# several, and `list[type]` only a list. From Python, a file may also be data in memory.
InputFile = Annotated[Any, "file"]
RunInput = Annotated[Any, "a run's image, or its scans"]
TimingInput = Annotated[Any, "timing files"]
ColumnName = Annotated[str, "a name that the command takes between commas"]
ContrastInput = Annotated[Any, "an expression, or Nipype's tuple"]
Durations = Annotated[Any, "seconds, for all conditions or by name"]
BasisInput = Annotated[Any, "a basis set's name, or Nipype's dict"]
Point = Annotated[Sequence[float], "x, y, z"]
LabelPair = Annotated[Sequence[str], "two labels"]
Sphere = Annotated[Sequence[float], "x, y, z, radius"]


class Range(NamedTuple):
    """The values that a numeric option accepts: those for which `holds` is true."""

    holds: Callable[[float], bool]
    remedy: str
    """What a refusal tells the user to do, without the full stop."""
    least: int | None = None
    """The lowest whole number allowed, so that the command can refuse a value as it reads it."""

    def check(self, noun: str, value: float) -> None:
        """Raise an `InputError` if `value` is out of range. `noun` is the option's name or flag."""
        if not self.holds(value):
            subject = noun if noun.startswith("--") else f"The {noun}"
            raise InputError(f"{subject} is {value:g}. {self.remedy}.")


FINITE = Range(isfinite, "Give a finite number")
POSITIVE = Range(lambda value: isfinite(value) and value > 0, "Give a finite number above zero")
FROM_ZERO = Range(lambda value: value >= 0, "Give 0 or more", least=0)
FROM_ONE = POSITIVE._replace(least=1)
_SCALE = Range(lambda value: 1e-30 <= value <= 1e30, "Give a number from 1e-30 to 1e30")
# Beyond this shape, rounding spoils the free energy.
_SHAPE = Range(lambda value: 0 < value <= 1e8, "Give a number above zero and up to 1e8")


@dataclass(frozen=True)
class GammaPrior:
    """The prior on a precision, with mean scale x shape. Users give it as (scale, shape)."""

    scale: float
    shape: float

    def __str__(self) -> str:
        return f"{self.scale:g} {self.shape:g}"


@dataclass(frozen=True)
class Option:
    """The declaration of one option, from which its trait, flag, keyword and docs are made."""

    default: Any
    """The default value; None, or () for a list, if there is none."""
    help: str
    """The help text, in whole sentences that suit both the command and Nipype."""
    heading: str = "Model"
    """The section of ``--help`` that lists it."""
    flag: str | None = ""
    """Its flag. Empty means the name with hyphens, and None that only the interfaces have it."""
    metavar: str | None = None
    """The placeholder for its value in ``--help``."""
    choices: tuple[str, ...] = ()
    """The values allowed, if it is a choice between words."""
    within: Range | None = None
    """The values allowed, if it is a number."""
    noun: str = ""
    """What messages call it, if not by its name."""
    default_text: str = ""
    """The default in words, where it depends on the data or on other options."""
    preset: bool = True
    """Whether the trait starts at the default. If not, one can tell whether the user set it."""
    required: bool = False

    # `options_of` takes these from the field.
    name: str = ""
    kind: Any = None
    """The type of one value."""
    container: Any = None
    """`Sequence` or `list` if the option holds several values of its kind."""

    @property
    def keyword(self) -> str:
        """The option's name in `fit`: its flag, with underscores."""
        return (self.flag or "")[2:].replace("-", "_")

    @property
    def shown_default(self) -> str:
        """The default as help shows it; empty for a switch, or an option that has none."""
        if self.default_text or self.default is None or self.kind is bool:
            return self.default_text
        values = self.default if self.container else [self.default]
        return ", ".join(
            f"{value:g}" if isinstance(value, float) else str(value) for value in values
        )


def option(default: Any, help: str, **details: Any) -> Any:
    """Declare a field as an option. The `details` are fields of `Option`."""
    return field(default=default, metadata={"option": Option(default, help, **details)})


def option_like(group: type["Options"], name: str, **changes: Any) -> Any:
    """Declare the option `name` of `group` again, with `changes` to the fields of its `Option`."""
    (inherited,) = (member.metadata["option"] for member in fields(group) if member.name == name)
    return option(**vars(inherited) | changes)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of dataclasses whose fields are options. An instance holds a value for each."""

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """Build the group from its options in `values`, such as an interface's inputs.

        Other keys are ignored, and an option that is missing or None keeps its default.
        """
        given = {
            declared.name: _gamma_prior(declared, *value) if declared.kind is GammaPrior else value
            for declared in options_of(cls)
            if (value := values.get(declared.name)) is not None
        }
        return cls(**given)

    def check(self) -> None:
        """Refuse a value that is not among its option's choices, or not within its range."""
        for declared in options_of(type(self)):
            value = getattr(self, declared.name)
            noun = declared.noun or declared.name.replace("_", " ")
            for one in () if value is None else value if declared.container else [value]:
                if declared.choices:
                    check_choice(noun, one, declared.choices)
                if declared.within:
                    declared.within.check(noun, one)


def _gamma_prior(declared: Option, scale: float, shape: float) -> GammaPrior:
    """Build the value of the option `declared`, refusing a scale or a shape out of range."""
    _SCALE.check(f"scale of {declared.flag}", scale)
    _SHAPE.check(f"shape of {declared.flag}", shape)
    return GammaPrior(scale, shape)


def options_of(*groups: type[Options]) -> list[Option]:
    """List the options of `groups`, each completed with its field's name, type and flag."""
    found = []
    for slot in (slot for group in groups for slot in fields(group) if "option" in slot.metadata):
        declared, kind, container = slot.metadata["option"], slot.type, None
        if get_origin(kind) in (Union, UnionType):  # as in float | None
            kind = get_args(kind)[0]
        if get_origin(kind) in (Sequence, list):
            container, kind = get_origin(kind), get_args(kind)[0]
        flag = f"--{slot.name.replace('_', '-')}" if declared.flag == "" else declared.flag
        found.append(replace(declared, name=slot.name, kind=kind, container=container, flag=flag))
    return found


def check_choice(noun: str, value: str, choices: Sequence[str]) -> None:
    """Raise an `InputError` that lists the `choices`, unless `value` is one of them."""
    if value not in choices:
        raise InputError(f"The {noun} {value!r} is unknown. Choose from {listing(choices)}.")
