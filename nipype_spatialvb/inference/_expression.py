"""Parse a contrast such as ``(a + b) / 2 - c`` into weights. Nothing is evaluated as code.

A name such as ``2`` may also be a number. The parser keeps each way to read an expression that is
linear, and accepts the expression only if they all come to the same weights.
"""

import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._errors import InputError, counted, listing
from ..limits import MAX_CONTRAST_LENGTH, MAX_CONTRAST_NESTING
from ..records import Array
from ._tokens import QUOTES, Token, tokenize, unknown_name, weights_in

_OPERATIONS: dict[str, Callable[[Array, Array], Array]] = {
    " + ": operator.add,
    " - ": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "; ": lambda above, below: np.vstack([above, below]),
}
_MATRIX = re.compile(r"\s*\[[^\[\]]*\]\s*")


class _Reading(NamedTuple):
    """One way to interpret a part of an expression."""

    value: Array
    """A number (0-D), or a weight for each name."""
    spelling: str
    """The part, rewritten so that it can be read in no other way."""
    series: str = ""
    """The numbers that it takes for a list of weights, although they have no brackets."""


class _Readings(NamedTuple):
    """The interpretations of a part of an expression, as a plain number and as an effect.

    At most two of each kind are kept, since two that differ are enough to refuse the expression.
    """

    numbers: list[_Reading]
    effects: list[_Reading]


def parse_expression(
    text: str, columns: Sequence[str], others: Sequence[str] = (), allows_lists: bool = True
) -> Array:
    """Parse a contrast's expression into weights, with a row for each part between semicolons.

    The result is [rows, names], where the names are `columns` and then `others`. A list such as
    ``[1, -1]`` has a weight for each of the `columns`, and is refused unless `allows_lists`. An
    `InputError` is raised if `text` is malformed, is not linear, or can be read in several ways.
    """
    if len(text) > MAX_CONTRAST_LENGTH:
        raise InputError(f"it is longer than {MAX_CONTRAST_LENGTH:,} characters. Shorten it.")
    names = [*columns, *others]
    with np.errstate(all="ignore"):
        readings = _Parser(_tokens(text, names), names, len(columns)).rows()
    if len(readings) > 1 or readings[0].series:
        raise _ambiguity_error(readings, columns)
    weights = np.atleast_2d(readings[0].value)
    if not allows_lists and has_list(text, names):
        raise InputError(
            "a list of weights goes by the order of the columns, which may differ between "
            f"subjects. Name them, as in:\n    {spell_weights(weights, names)}"
        )
    return weights


def has_list(text: str, names: Sequence[str]) -> bool:
    """Tell whether the expression `text` holds a list of weights in square brackets."""
    return any(token.kind == "list" for token in _tokens(text, names))


def spell_weights(rows: Array, names: Sequence[str]) -> str:
    """Write weights, [rows, names], as an expression in the quoted `names`."""
    return "; ".join(_spell_row([f"{weight:.10g}" for weight in row], names) for row in rows)


def _tokens(text: str, names: Sequence[str]) -> list[Token]:
    """Tokenize an expression, taking a matrix such as ``[1 0; 0 1]`` as a list for each row."""
    text = unicodedata.normalize("NFC", text)
    is_matrix = _MATRIX.fullmatch(text) and text.strip() not in names
    return tokenize(text.replace(";", "];[") if is_matrix else text, names)


def _spell_row(weights: Sequence[str], names: Sequence[str]) -> str:
    """Write one row of weights, given as text, as a sum of quoted names, without its zeros."""
    text = ""
    for weight, name in zip(weights, names, strict=False):
        if _number(size := weight.lstrip("+-")):
            factor = "" if size == "1" else f"{size}*"
            text += f" {'-' if weight[0] == '-' else '+'} {factor}{_in_quotes(name)}"
    return ("-" * text.startswith(" -") + text[3:]) or f"0*{_in_quotes(names[0])}"


def _in_quotes(name: str) -> str:
    """Put `name` between the first kind of quote that it does not itself contain."""
    mark = next((mark for mark in QUOTES if mark not in name), "")
    return f"{mark}{name}{mark}"


def _number(text: str) -> Array:
    """Return the value of a decimal or of a fraction such as ``1/3``, as a 0-D array."""
    above, _, below = text.partition("/")
    return np.asarray(np.float64(above) / np.float64(below or 1))


def _wrong_count(text: str, columns: Sequence[str]) -> str:
    """Say, for a message, how many weights the list `text` has and which columns there are."""
    return (
        f"{counted(len(weights_in(text)), 'weight')} for the {counted(len(columns), 'column')} "
        f"{listing(columns)}"
    )


def _ambiguity_error(readings: list[_Reading], columns: Sequence[str]) -> InputError:
    """Make the error for an ambiguous expression, which shows how to write each reading."""
    if any(reading.series for reading in readings):  # read as names, 1 -1 cancels to zero
        readings = [reading for reading in readings if reading.series or reading.value.any()]
    lines = []
    for _, spelling, series in readings:
        weights = weights_in(series)
        if not series:
            lines.append(f"{spelling}   (the names in quotes are conditions)")
        elif len(weights) > len(columns):
            lines.append(
                f"a list with one weight per column; it has {_wrong_count(series, columns)}"
            )
        else:
            listed = f"[{', '.join([*weights, *['0'] * (len(columns) - len(weights))])}]"
            lines.append(
                f"{spelling}   (weights for {listing(columns)} in turn, as in the list {listed})"
            )
    lead = (
        "its numbers could be names of conditions or weights. Write the one that you mean:"
        if len(readings) > 1
        else "it looks like a list of weights, which needs names or square brackets. Write:"
    )
    return InputError("\n    ".join([lead, *lines]))


def _distinct(readings: Iterable[_Reading]) -> list[_Reading]:
    """Keep the first reading, and the first one whose value differs from it."""
    kept: list[_Reading] = []
    for reading in readings:
        if not kept or not np.allclose(reading.value, kept[0].value, 1e-12, 0, equal_nan=True):
            kept.append(reading)
    return kept[:2]


def _apply_operator(left: list[_Reading], sign: str, right: list[_Reading]) -> list[_Reading]:
    """Apply the operator `sign` to pairs of readings, and keep up to two distinct results."""
    if not (left and right):
        return []
    pairs = [(left[0], right[0])]
    if len(left) + len(right) > 2:  # like with like first, as those read best in a message
        pairs += [(left[-1], right[-1]), (left[0], right[-1]), (left[-1], right[0])]
    return _distinct(
        _Reading(
            np.asarray(_OPERATIONS[sign](a.value, b.value)),
            a.spelling + sign + b.spelling,
            a.series or b.series,
        )
        for a, b in pairs
    )


def _wrapped(part: _Readings, form: str, sign: float = 1) -> _Readings:
    """Multiply each reading of `part` by `sign`, and put its spelling into the template `form`."""
    numbers, effects = (
        [_Reading(sign * value, form.format(spelling), series) for value, spelling, series in kind]
        for kind in part
    )
    return _Readings(numbers, effects)


class _Parser:
    """A recursive-descent parser that carries along each linear reading of a contrast's tokens.

    The first `n_columns` of `names` are the columns, to which a list of weights refers. A method's
    `depth` is the number of round brackets that are open.
    """

    def __init__(self, tokens: list[Token], names: list[str], n_columns: int) -> None:
        self._tokens = tokens[::-1]
        self._names, self._columns = names, names[:n_columns]

    def rows(self) -> list[_Reading]:
        """Parse the whole expression into readings whose values are weights, a row for each part.

        The parts lie between semicolons. There is one reading, or two if the expression is
        ambiguous.
        """
        rows = [self._sum(0)]
        while self._take(";"):
            rows.append(self._sum(0))
        self._expect("end", "an operator")
        readings = rows[0].effects
        for row in rows[1:]:
            readings = _apply_operator(readings, "; ", row.effects)
        if not readings:
            raise InputError(f"it names no regressor. Choose from {listing(self._names)}.")
        return readings

    def _sum(self, depth: int) -> _Readings:
        """Parse products that are joined by ``+`` or ``-``. A number cannot be added to a name."""
        total = self._product(depth)
        while token := self._take("+", "-"):
            term, sign = self._product(depth), f" {token.kind} "
            total = _Readings(
                *(_apply_operator(a, sign, b) for a, b in zip(total, term, strict=True))
            )
            if not any(total):
                raise InputError(
                    "a number is added to a regressor. Use the effect threshold for that, "
                    f"or choose names from {listing(self._names)}."
                )
        return total

    def _product(self, depth: int) -> _Readings:
        """Parse factors that are joined by ``*`` or ``/``, keeping only the linear readings."""
        left = self._factor(depth)
        while token := self._take("*", "/"):
            right, sign = self._factor(depth), token.kind
            effects = _apply_operator(left.numbers, sign, right.effects) if sign == "*" else []
            effects += _apply_operator(left.effects, sign, right.numbers)
            left = _Readings(_apply_operator(left.numbers, sign, right.numbers), _distinct(effects))
            if not any(left):
                raise InputError("it is not linear. Multiply and divide regressors by numbers.")
        return left

    def _factor(self, depth: int) -> _Readings:
        """Parse an operand, with any signs before it."""
        is_negative = False
        while token := self._take("+", "-"):
            is_negative ^= token.kind == "-"
        value = self._operand(depth)
        return _wrapped(value, "-{}", -1) if is_negative else value

    def _operand(self, depth: int) -> _Readings:
        """Parse a number, a name, a list of weights, or a sum in round brackets."""
        if token := self._take("number"):
            return _Readings([_Reading(_number(token.text), token.text)], [])
        if token := self._take("name"):
            return _Readings([], [self._name_reading(token.text)])
        if token := self._take("numeral"):
            numbers, effects = self._as_arithmetic(token.text, hidden=token.text)
            return _Readings(numbers, _distinct([self._name_reading(token.text), *effects]))
        if token := self._take("list"):
            if len(weights_in(token.text)) != len(self._columns):
                raise InputError(
                    f"it has {_wrong_count(token.text, self._columns)}. Give one for each."
                )
            return _wrapped(_Readings([], [self._list_reading(token.text)]), "({})")
        if token := self._take("series"):
            numbers, effects = [], []
            with suppress(InputError):
                numbers, effects = self._as_arithmetic(token.text)
            listed = self._list_reading(token.text)._replace(series=token.text)
            return _Readings(numbers, _distinct([*effects[:1], listed, *effects[1:]]))
        self._expect("(", "a name or a number")
        if depth >= MAX_CONTRAST_NESTING:
            raise InputError(f"its brackets nest deeper than {MAX_CONTRAST_NESTING}. Simplify it.")
        value = self._sum(depth + 1)
        self._expect(")", "a closing bracket")
        return _wrapped(value, "({})")

    def _name_reading(self, name: str) -> _Reading:
        """Return the reading that gives `name` a weight of 1, and refuse an unknown name."""
        if name not in self._names:
            raise unknown_name(name, self._names)
        weights = np.zeros(len(self._names))
        weights[self._names.index(name)] = 1
        return _Reading(weights, _in_quotes(name))

    def _list_reading(self, text: str) -> _Reading:
        """Return the reading of `text` as a list of weights on the columns.

        A short list is padded with zeros, as in SPM. One that is too long gets NaN for all its
        weights, so that it equals no valid reading.
        """
        entries, weights = weights_in(text), np.zeros(len(self._names))
        if len(entries) > len(self._columns):
            weights[:] = np.nan
        else:
            weights[: len(entries)] = list(map(_number, entries))
        return _Reading(weights, _spell_row(entries, self._columns))

    def _as_arithmetic(self, text: str, hidden: str | None = None) -> _Readings:
        """Parse one token's `text` as plain arithmetic, in which `hidden` is not a name."""
        tokens = tokenize(text, [name for name in self._names if name != hidden], False)
        parser = _Parser(tokens, self._names, len(self._columns))
        value = parser._sum(0)
        parser._expect("end", "an operator")
        return value

    def _take(self, *kinds: str) -> Token | None:
        """Consume and return the next token if it is of one of these `kinds`, or return None."""
        return self._tokens.pop() if self._tokens[-1].kind in kinds else None

    def _expect(self, kind: str, description: str) -> None:
        """Consume a token of this `kind`, or raise an error that asks for `description`."""
        if not self._take(kind):
            token = self._tokens[-1]
            found = "the end" if token.kind == "end" else repr(token.text or token.kind)
            raise InputError(
                f"expected {description} before {found}. Write it as in (a + b) / 2 - 0.5 * c."
            )
