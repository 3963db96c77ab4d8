"""Contrasts of the columns of a group's design."""

from collections.abc import Sequence

import numpy as np

from ..records import GroupDesign
from ._contrasts import Contrast, Specification, _resolve


def resolve_group_contrasts(
    specifications: Sequence[Specification], design: GroupDesign
) -> list[Contrast]:
    terms = dict(zip(design.columns, np.eye(len(design.columns)), strict=True))
    return [_resolve(own, terms, 1) for own in specifications]
