"""Parse a contrast such as ``(a + b) / 2 - c`` into weights. Nothing is evaluated as code."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, listing, quoted
from ..limits import MAX_CONTRAST_LENGTH, MAX_CONTRAST_NESTING
from ..records import Array

_OPERATORS = "+-*/();"
_QUOTES = "'\"`"
_NUMBER = re.compile(r"(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.ASCII)
_WORD = re.compile(r"[^\s+\-*/();]+")


@dataclass(frozen=True)
class _Token:
    kind: str
    """An operator, ``name``, ``number`` or ``end``."""
    text: str = ""


def parse_expression(text: str, terms: Mapping[str, Array]) -> Array:
    """Rows of weights, one per part between semicolons. `terms` gives each name's weights."""
    if len(text) > MAX_CONTRAST_LENGTH:
        raise InputError(f"it is longer than {MAX_CONTRAST_LENGTH:,} characters. Shorten it.")
    parser = _Parser(_tokenize(unicodedata.normalize("NFC", text), terms), terms)
    with np.errstate(all="ignore"):
        return np.array(parser.rows())


def unknown_name(name: str, terms: Mapping[str, Array]) -> InputError:
    return InputError(f"{quoted(name)} is not a task regressor. Choose from {listing(terms)}.")


def _tokenize(text: str, terms: Mapping[str, Array]) -> list[_Token]:
    names = sorted(terms, key=len, reverse=True)
    tokens: list[_Token] = []
    while text := text.lstrip():
        name, number = _leading_name(text, names), _NUMBER.match(text)
        if name is not None and not _is_factor(name, text, tokens, names):
            token, length = _Token("name", name), len(name)
        elif text[0] in _QUOTES:
            length = text.find(text[0], 1) + 1
            if not length:
                raise InputError("a quote is not closed. Close it.")
            token = _Token("name", text[1 : length - 1])
        elif text[0] in _OPERATORS + "\u2212":
            token, length = _Token(text[0].replace("\u2212", "-")), 1
        elif number and _ends_word(text, number.end()):
            token, length = _Token("number", number[0]), number.end()
        else:
            raise unknown_name(_WORD.findall(text)[0], terms)
        tokens.append(token)
        text = text[length:]
    return [*tokens, _Token("end")]


def _ends_word(text: str, position: int) -> bool:
    return not _WORD.match(text, position, position + 1)


def _starts_with_name(text: str, names: list[str]) -> list[str]:
    return [name for name in names if text.startswith(name) and _ends_word(text, len(name))]


def _leading_name(text: str, names: list[str]) -> str | None:
    """The longest name that `text` starts with, so that names may hold spaces and hyphens."""
    matches = _starts_with_name(text, names)
    for shorter in matches[1:]:
        rest = text[len(shorter) :].lstrip()
        if rest[:1] in ("+", "-") and _starts_with_name(rest[1:].lstrip(), names):
            raise InputError(
                f"{matches[0]!r} is both a name and a sum or difference of names. "
                "Put the names that you mean in quotes."
            )
    return matches[0] if matches else None


def _is_factor(name: str, text: str, before: list[_Token], names: list[str]) -> bool:
    """Whether a name that looks like a number is used as one."""
    if not _NUMBER.fullmatch(name):
        return False
    rest = text[len(name) :].lstrip()
    if rest.startswith("*"):
        following = _starts_with_name(rest[1:].lstrip(), names)
        if following and _NUMBER.fullmatch(following[0]):
            raise InputError(
                f"in {name} * {following[0]} either could be the condition. Put it in quotes."
            )
        return not _NUMBER.match(rest[1:].lstrip()) or bool(following)
    previous = [token.kind for token in before[-2:]]
    return previous[-1:] == ["/"] or previous in (["name", "*"], [")", "*"])


class _Parser:
    """Recursive descent. A value is a number (0-D) or a row of weights (1-D)."""

    def __init__(self, tokens: list[_Token], terms: Mapping[str, Array]) -> None:
        self._tokens = tokens[::-1]
        self._terms = terms

    def rows(self) -> list[Array]:
        rows = [self._sum(0)]
        while self._take(";"):
            rows.append(self._sum(0))
        self._expect("end", "an operator")
        if any(row.ndim == 0 for row in rows):
            raise InputError(f"it names no regressor. Choose from {listing(self._terms)}.")
        return rows

    def _sum(self, depth: int) -> Array:
        total = self._product(depth)
        while sign := self._take("+", "-"):
            term = self._product(depth)
            if term.ndim != total.ndim:
                raise InputError(
                    "a number is added to a regressor. Use the effect threshold for that, "
                    f"or choose names from {listing(self._terms)}."
                )
            total = np.asarray(total + term if sign.kind == "+" else total - term)
        return total

    def _product(self, depth: int) -> Array:
        value = self._factor(depth)
        while operator := self._take("*", "/"):
            other = self._factor(depth)
            if other.ndim and (value.ndim or operator.kind == "/"):
                raise InputError("it is not linear. Multiply and divide regressors by numbers.")
            value = np.asarray(value * other if operator.kind == "*" else value / other)
        return value

    def _factor(self, depth: int) -> Array:
        sign = 1.0
        while token := self._take("+", "-"):
            sign *= 1 if token.kind == "+" else -1
        if token := self._take("number"):
            return np.asarray(sign * float(token.text))
        if token := self._take("name"):
            if token.text not in self._terms:
                raise unknown_name(token.text, self._terms)
            return np.asarray(sign * self._terms[token.text])
        self._expect("(", "a name or a number")
        if depth >= MAX_CONTRAST_NESTING:
            raise InputError(f"its brackets nest deeper than {MAX_CONTRAST_NESTING}. Simplify it.")
        value = self._sum(depth + 1)
        self._expect(")", "a closing bracket")
        return np.asarray(sign * value)

    def _take(self, *kinds: str) -> _Token | None:
        return self._tokens.pop() if self._tokens[-1].kind in kinds else None

    def _expect(self, kind: str, description: str) -> None:
        if not self._take(kind):
            token = self._tokens[-1]
            found = "the end" if token.kind == "end" else repr(token.text or token.kind)
            raise InputError(
                f"expected {description} before {found}. Write it as in (a + b) / 2 - 0.5 * c."
            )
