"""Pairing the files and values that users give with their runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._errors import InputError
from ...records import Columns
from ._folders import run_number
from ._in_memory import Source

Item = TypeVar("Item")


def one_per_run(items: Sequence[Item], n_runs: int, what: str, shared: bool = False) -> list[Item]:
    """Return one item for each of `n_runs` runs, and refuse any other number of items.

    `what` names the items in the message, in the plural. With `shared`, a single item serves every
    run.
    """
    if shared and len(items) == 1:
        return list(items) * n_runs
    if len(items) != n_runs:
        names = [str(item) for item in items if isinstance(item, str | int | float | Source)]
        raise InputError(
            f"{', '.join(names) or 'Input'}: {len(items)} {what} for {n_runs} runs. "
            "Give one for each run, in the order of the runs."
        )
    return list(items)


def tables_per_run(tables: Sequence[Columns], lengths: Sequence[int], what: str) -> list[Columns]:
    """Return one table for each run, where `lengths` are the runs' numbers of scans.

    A single table may hold all runs, one below the other, as AFNI's do. It is then divided, and
    each run loses the columns that are zero throughout it. `what` names the tables in a message.
    """
    if len(tables) == 1 < len(lengths) and tables[0].n_rows in (None, sum(lengths)):
        table, ends = tables[0], np.cumsum(lengths)
        notes = (*table.notes, f"{table.source}: its rows are divided among {len(lengths)} runs.")
        pieces = [
            {name: values[end - length : end] for name, values in table.series.items()}
            for length, end in zip(lengths, ends, strict=True)
        ]
        return [
            replace(table, series={k: v for k, v in piece.items() if v.any()}, notes=notes)
            for piece in pieces
        ]
    one_per_run([table.source for table in tables], len(lengths), what)
    return list(tables)


def order_warnings(images: Sequence[str], files: Sequence[str]) -> list[str]:
    """Warn, at most once, if the run numbers in the names of paired `images` and `files` differ.

    That happens when a shell puts run10 before run2. Files that are numbered from 0 beside images
    that are numbered from 1 are accepted.
    """
    pairs = {
        (image, file): (run_number(image), run_number(file.split(", ")[0]))
        for image, file in zip(images, files, strict=False)
    }
    gaps = {pair: a - b for pair, (a, b) in pairs.items() if a is not None and b is not None}
    if set(gaps.values()) == {1} and any(file_run == 0 for _, file_run in pairs.values()):
        return []
    return [
        f"{file} is paired with {image}, though their names give different runs. "
        "Check the order of the files."
        for (image, file), gap in gaps.items()
        if gap
    ][:1]
