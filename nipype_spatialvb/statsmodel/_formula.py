"""``Model.Formula``: sums and interactions of variables. None is run as code."""

import re
from itertools import combinations, product

import numpy as np

from .._errors import InputError, listing
from ..records import Array
from ._variables import Namespace

INTERCEPT = "1"
_FACTOR = re.compile(r"(C\()?\s*(?:`([^`]+)`|([^\W\d][\w.]*))\s*(?(1)\))")
_MOST_FACTORS = 6


class Formula:
    """Its columns have the names and the treatment coding that formulaic gives them."""

    def __init__(self, text: str, where: str) -> None:
        self.text, self._where, self._has_intercept = text, where, True
        self._terms: list[tuple[str, ...]] = []
        for part in re.sub(r"-\s*1\s*(?=\+|$)", "+0", text).strip().lstrip("~+").split("+"):
            if part.strip() in ("0", "1"):
                self._has_intercept = part.strip() == "1"
                continue
            crossed = [tuple(map(str.strip, own.split(":"))) for own in part.split("*")]
            factors = [factor for own in crossed for factor in own]
            if len(factors) > _MOST_FACTORS or not all(map(_FACTOR.fullmatch, factors)):
                raise InputError(
                    f"{where}: the term {part.strip()!r:.80} is not supported. Use 0, 1, variables "
                    "and C(variable), joined by +, : and *, or make it with Transformations."
                )
            for count in range(1, len(crossed) + 1):
                for chosen in combinations(crossed, count):
                    term = tuple(dict.fromkeys(factor for own in chosen for factor in own))
                    if not any(set(term) == set(other) for other in self._terms):
                        self._terms.append(term)
        self._terms.sort(key=len)

    def columns(self, variables: Namespace, n_rows: int) -> dict[str, Array]:
        columns = {INTERCEPT: np.ones(n_rows)} if self._has_intercept else {}
        spanned: list[set[str]] = [set()] * self._has_intercept
        for term in self._terms:
            coded = [self._coded(own, set(term) - {own} in spanned, variables) for own in term]
            for parts in product(*(own.items() for own in coded)):
                names, values = zip(*parts, strict=True)
                columns[":".join(names)] = np.prod(values, axis=0)
            spanned.append(set(term))
            if len(term) == 1 and "[" in "".join(coded[0]):  # its levels add up to a constant
                spanned.append(set())
        if not columns:
            raise InputError(f"{self._where}: it gives no column, from {listing(variables)}.")
        return columns

    def _coded(self, factor: str, is_reduced: bool, variables: Namespace) -> dict[str, Array]:
        match = _FACTOR.fullmatch(factor)
        assert match
        name = match[2] or match[3]
        variable, label = variables.one(name, self._where), f"C({name})" if match[1] else name
        if not (match[1] or variable.is_categorical):
            return {label: variable.numbers}
        levels = variable.levels if variable.text is None else sorted(variable.levels)
        return {
            f"{label}[{'T.' * is_reduced}{level}]": variable.indicator(level).values
            for level in levels[is_reduced:]
        }
