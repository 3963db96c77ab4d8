"""Whether a study's contrast is one of conditions or one of the group's columns.

A command line of the participant level may be given again with only its level changed.
"""

from collections.abc import Sequence

import numpy as np

from ..._errors import InputError, listing, quoted
from ...inference import contrast_name, contrasts_over
from ...io.group import FitFolder
from ._study import StudyResults


def split_by_level(
    contrasts: Sequence[str], study: StudyResults, columns: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Sort the expressions in `contrasts` into those of the subjects and those of the group.

    The first list has the names of those that were fitted in `study`. The second has the other
    expressions, which are taken to weigh the group's `columns`. One that weighs the subjects'
    regressors but was not fitted raises `InputError`.
    """
    first_level, of_group = [], []
    for text in contrasts:
        name, is_of_group = contrast_name(text), _weights(text, columns) is not None
        having = [fit for fit in study.fits if name in fit.contrasts]
        if having and _is_as_fitted(text, having[0], by_name=not is_of_group):
            first_level.append(name)
        elif is_of_group or _weights(text, study.fits[0].regressors) is None:
            of_group.append(text)
        else:
            raise InputError(
                f"{study.folder}: the subjects were not given the contrast {quoted(text)}. Run the "
                f"participant level with it first, or write one of the group's {listing(columns)}."
            )
    return first_level, of_group


def _is_as_fitted(text: str, fit: FitFolder, by_name: bool) -> bool:
    """Tell whether the expression `text` has the weights of the contrast of its name in `fit`.

    `by_name` is the answer where the regressors alone cannot spell it, as with a factor's levels.
    """
    rows, terms = _weights(text, fit.regressors), fit.contrasts[contrast_name(text)]
    if rows is None or terms is None or (by_name and "=" not in text):
        return by_name
    return len(rows) == 1 and np.allclose(rows[0], [terms.get(name, 0) for name in fit.regressors])


def _weights(text: str, columns: Sequence[str]) -> list[list[float]] | None:
    """Return an expression's weights, [rows, columns], or None if `columns` cannot spell it."""
    try:
        return list(contrasts_over([text], columns, "")[0].weights.tolist())
    except InputError:
        return None
