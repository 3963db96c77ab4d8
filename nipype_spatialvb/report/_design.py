"""Pictures of the design, and of the correlations between its regressors."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from ..design import RANK_TOLERANCE, cleaned_task
from ..records import Array, Design
from ._colours import SIGNED, ColourScale

_MAX_ROWS, _MAX_NUISANCE, _MAX_LABELS, _MAX_IN_TABLE = 600, 120, 24, 12
_REGRESSOR_SCALE = ColourScale(SIGNED, -1, 1, "share of the column's peak")
_CORRELATION_SCALE = ColourScale(SIGNED, -1, 1, "correlation")


def design_section(design: Design) -> dict[str, Any]:
    """Gather the pictures of a fit's design: a panel of task regressors and one of nuisance.

    The result has them as ``panels``, with the runs one below the other. Its ``edges`` are the
    borders between the runs, in percent of the height.
    """
    nuisance = list(dict.fromkeys(name for run in design.runs for name in run.nuisance_names))
    shown = nuisance[:_MAX_NUISANCE]
    blocks = []
    for run in design.runs:
        columns = dict(zip(run.nuisance_names, run.nuisance.T, strict=True))
        blocks.append(np.array([columns.get(name, np.zeros(run.n_scans)) for name in shown]).T)
    ends = np.cumsum([run.n_scans for run in design.runs])
    step = ceil(ends[-1] / _MAX_ROWS)
    panels = [matrix_panel("Task", design.regressors, [run.task for run in design.runs], step)]
    panels += [matrix_panel("Nuisance", shown, blocks, step)] if shown else []
    return {
        "panels": panels,
        "edges": (100 * ends[:-1] / ends[-1]).tolist(),
        "n_scans": int(ends[-1]),
        "step": step,
        "n_hidden": len(nuisance) - len(shown),
        "scale": _REGRESSOR_SCALE,
    }


def correlation_section(design: Design, first_scans: tuple[int, ...]) -> dict[str, Any] | None:
    """Gather the correlations between the task regressors, with the nuisance removed from them.

    They make a table or, if there are many, a picture. A single regressor gives None. `first_scans`
    has the first scan of each run that the fit scored.
    """
    names = design.regressors
    if len(names) == 1:
        return None
    cleaned = cleaned_task(design, first_scans)
    lengths = np.linalg.norm(cleaned, axis=0)
    before = np.sqrt(sum(np.square(run.task).sum(axis=0) for run in design.runs))
    lengths[lengths <= RANK_TOLERANCE * before] = np.nan  # only rounding error is left
    values = cleaned.T @ cleaned / np.outer(lengths, lengths)
    first, second = np.triu_indices(len(names), 1)
    pair = np.nan_to_num(np.abs(values[first, second]), nan=-1).argmax()
    strongest = names[first[pair]], names[second[pair]], values[first[pair], second[pair]]
    shades = _CORRELATION_SCALE.shades(values)
    section = {
        "scale": _CORRELATION_SCALE,
        "strongest": None if np.isnan(strongest[2]) else strongest,
    }
    if len(names) > _MAX_IN_TABLE:
        return section | {
            "picture": _CORRELATION_SCALE.picture(shades),
            "labels": _column_labels(names),
        }
    cells = [list(map(_correlation_cell, *row)) for row in zip(values, shades, strict=True)]
    return section | {"table": list(zip(names, cells, strict=True))}


def _correlation_cell(value: float, shade: int) -> tuple[str, str]:
    """Return the text and the CSS style of one cell in the table of correlations."""
    style = f"background:#{_CORRELATION_SCALE.colours[shade].tobytes().hex()}"
    text = "n/a" if np.isnan(value) else f"{value:z.2f}"
    return text, style + (";color:white" if abs(value) > 0.6 else "")


def matrix_panel(
    title: str, names: Sequence[str], blocks: list[Array], step: int
) -> dict[str, Any]:
    """Draw a design matrix, with each column scaled to its largest absolute value.

    `blocks`, each [scans, columns], are stacked, and `names` label the columns. A row of pixels
    stands for `step` scans, and shows their value that is furthest from zero, so that no spike is
    lost. The result has the ``title``, the ``picture`` as a data URI, and the columns' ``labels``.
    """
    matrix = np.vstack(blocks)
    peaks = np.abs(matrix).max(axis=0)
    groups = np.pad(matrix, ((0, -len(matrix) % step), (0, 0))).reshape(-1, step, len(names))
    rows = np.take_along_axis(groups, np.abs(groups).argmax(axis=1)[:, None], axis=1)[:, 0]
    picture = _REGRESSOR_SCALE.picture(
        _REGRESSOR_SCALE.shades(rows / np.where(peaks > 0, peaks, 1))
    )
    return {"title": title, "picture": picture, "labels": _column_labels(names)}


def _column_labels(names: Sequence[str]) -> list[tuple[float, str]]:
    """Choose as many column `names` as fit, each with its place in percent of the width."""
    chosen = range(0, len(names), ceil(len(names) / _MAX_LABELS))
    return [(100 * (index + 0.5) / len(names), names[index]) for index in chosen]
