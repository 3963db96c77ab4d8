"""Cut a contrast into names, numbers, lists of weights and operators."""

import re
from collections.abc import Collection
from typing import NamedTuple

from .._errors import InputError, listing, quoted

QUOTES = "'\"`"
_MINUS = "\u2212"
_OPERATORS = "+-*/();" + _MINUS
_DIGITS = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_FRACTION = rf"{_DIGITS}(?:/{_DIGITS})?"
_SIGN = rf"[+\-{_MINUS}]"
_NUMBER = re.compile(_DIGITS)
_WEIGHT = re.compile(rf"{_SIGN}?{_FRACTION}")
_WORD = re.compile(r"[^\s+\-*/();]+")
_ENTRY = _WEIGHT.pattern
# Commas or spaces, but not both, lest 0,5 0,5 pass for four weights.
_SEVERAL = rf"{_ENTRY}(?:(?:\s*+,\s*+{_ENTRY})++|(?:\s++{_ENTRY})++)"
_LIST = re.compile(rf"\[\s*+(?:{_SEVERAL}|{_ENTRY})\s*+\]")
_BARE_LIST = re.compile(rf"{_SEVERAL}(?=\s*+(?:[;)]|$))")
_BARE_SUM = re.compile(rf"{_ENTRY}(?:\s*+{_SIGN}\s*+{_FRACTION})++(?=\s*+(?:[;)]|$))")


class Token(NamedTuple):
    """One lexical unit of a contrast's expression, with its text unless it is an operator."""

    kind: str
    """The operator itself, or ``name``, ``number``, ``list``, ``end``, ``numeral`` or ``series``.

    The meaning of the last two is left to the parser: a numeral is a name that looks like a number,
    and a series may be a list without brackets.
    """
    text: str = ""


def tokenize(text: str, known: Collection[str], finds_series: bool = True) -> list[Token]:
    """Split an expression into tokens, the last of which is ``end``.

    `known` are the names that it may use without quotes. With `finds_series`, numbers that could be
    a list without brackets become one ``series`` token.
    """
    names = sorted(known, key=len, reverse=True)
    tokens: list[Token] = []
    while text := text.lstrip():
        starts_group = finds_series and (not tokens or tokens[-1].kind in ("(", ";"))
        if starts_group and (series := _leading_series(text)) and series not in known:
            token, length = Token("series", series), len(series)
        elif name := _leading_name(text, names, tokens):
            token, length = Token("numeral" if is_numeral(name) else "name", name), len(name)
        elif text[0] in QUOTES:
            length = text.find(text[0], 1) + 1
            if not length:
                raise InputError("a quote is not closed. Close it.")
            token = Token("name", text[1 : length - 1])
        elif text[0] in _OPERATORS:
            token, length = Token(text[0].replace(_MINUS, "-")), 1
        elif (number := _NUMBER.match(text)) and _ends_word(text, number.end()):
            token, length = Token("number", number[0]), number.end()
        elif weights := _LIST.match(text):
            token, length = Token("list", weights[0]), weights.end()
        elif text[0] == "[":
            raise InputError(
                "square brackets hold a list of weights, as in [1, -1/2, -0.5], with ; between "
                f"two lists. Write it so, or use round brackets and the names {listing(known)}."
            )
        else:
            raise unknown_name(_WORD.findall(text)[0], known)
        tokens.append(token)
        text = text[length:]
    return [*tokens, Token("end")]


def unknown_name(name: str, known: Collection[str]) -> InputError:
    """Make the error for a name that is no task regressor, which lists the `known` ones."""
    return InputError(f"{quoted(name)} is not a task regressor. Choose from {listing(known)}.")


def is_numeral(name: str) -> bool:
    """Tell whether a name could also be read as a weight, as ``2`` or ``-1/2`` could."""
    return bool(_WEIGHT.fullmatch(name))


def weights_in(text: str) -> list[str]:
    """Return the text of each weight in a list or a series, with its sign."""
    return list(_WEIGHT.findall(re.sub(rf"({_SIGN})\s+", r"\1", text.replace(_MINUS, "-"))))


def _leading_series(text: str) -> str | None:
    """Return the numbers at the start of `text` if they could be a list without brackets.

    ``2 -1`` may be a list, and ``2 - 1`` is not. But ``1 - 1`` may be, since nobody would name a
    condition twice.
    """
    if match := _BARE_LIST.match(text):
        return match[0]
    if match := _BARE_SUM.match(text):
        sizes = [weight.lstrip("+-") for weight in weights_in(match[0])]
        return match[0] if len(set(sizes)) < len(sizes) else None
    return None


def _ends_word(text: str, position: int) -> bool:
    """Tell whether `text` ends at `position`, or has a space or an operator there."""
    return not _WORD.match(text, position, position + 1)


def _starts_with_name(text: str, names: list[str]) -> list[str]:
    """Return those of `names` with which `text` starts, as whole words."""
    return [name for name in names if text.startswith(name) and _ends_word(text, len(name))]


def _leading_name(text: str, names: list[str], before: list[Token]) -> str | None:
    """Return the longest name that `text` starts with, so names may hold spaces and hyphens.

    `names` are in order of falling length, and `before` are the tokens so far. A name that is also
    a sum or difference of names is refused.
    """
    matches = [name for name in _starts_with_name(text, names) if _may_follow(before, name)]
    for shorter in matches[1:]:
        rest = text[len(shorter) :].lstrip()
        if rest[:1] in ("+", "-") and _starts_with_name(rest[1:].lstrip(), names):
            raise InputError(
                f"{matches[0]!r} is both a name and a sum or difference of names. "
                "Put the names that you mean in quotes."
            )
    return matches[0] if matches else None


def _may_follow(before: list[Token], name: str) -> bool:
    """Tell whether `name` can be read as a name after the tokens `before`.

    A sign after a term is an operator, and a divisor is a number.
    """
    if before and before[-1].kind not in ("+", "-", "*", "/", "(", ";"):
        return name[0] not in _OPERATORS
    last = next((token.kind for token in reversed(before) if token.kind not in ("+", "-")), "")
    return last != "/" or not is_numeral(name)
