"""The ``bases`` input of Nipype's SPM interfaces."""

from collections.abc import Mapping
from typing import Any

from ..._errors import InputError
from ...design import Basis
from ...records import CANONICAL_BASES

_DERIVATIVES = dict(zip([(0, 0), (1, 0), (1, 1)], CANONICAL_BASES, strict=True))


def parse_bases(bases: str | Mapping[str, Any]) -> Basis:
    """Return the basis set for a name, or a dict such as ``{'fir': {'length': 20}}``."""
    if isinstance(bases, str):
        return Basis(bases)
    try:
        ((name, options),) = bases.items()
        options = dict(options or {})
        if name == "hrf":
            name = _DERIVATIVES[tuple(options.pop("derivs", (0, 0)))]
        order = options.pop("order", None)
        if order is not None and order != int(order):
            raise ValueError
        order = None if order is None else int(order)
        return Basis("hanning" if name == "fourier_han" else name, order, **options)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"The bases {bases!r} are not understood. Give {{'hrf': {{'derivs': [0, 0]}}}} (or "
            "[1, 0], or [1, 1]), or one of fourier, fourier_han, gamma and fir with a dict of "
            "length and order."
        ) from None
