"""Recognising the format of timing files: BIDS, SPM, FSL, AFNI, or zeros and ones."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._errors import InputError, each, listing
from ...records import Array
from ..files import Source, is_matlab, read_lines
from ..tables import is_number, parse_table, read_table
from ._afni_timing import is_afni_word, words_of
from ._binary import binary_values

WHOLE_RUN_FORMATS = ("bids", "spm")
"""The formats in which one file holds all conditions of one run."""
TITLES = {
    "bids": "BIDS events",
    "spm": "SPM conditions",
    "fsl": "FSL timing",
    "afni": "AFNI timing",
    "afni-global": "AFNI timing",
    "binary": "a table of zeros and ones",
}
_EMPTY = ()

Formats = tuple[str, ...]
"""The names of the formats that a file could have."""
_AMBIGUITIES: dict[Formats, str] = {
    ("binary", "fsl"): "it holds nothing but zeros. Give the events that it should hold.",
    ("fsl", "afni"): "its rows could be FSL's onset, duration and height, or AFNI's three onsets "
    "of a run. Decide with --timing-format fsl or afni.",
    ("fsl", "no header"): "there is no header row, so its third column could be FSL's heights or "
    "a trial_type. Add the header, or give --timing-format fsl.",
}
"""The message for a file that could have either of two formats."""


def holds_a_whole_run(path: Source) -> bool:
    """Tell whether a timing file holds all conditions of a run, rather than one condition."""
    formats = _formats_of(path, 1)
    return formats in (("bids",), ("spm",)) or (
        formats == ("binary",) and len(read_table(path).header) > 1
    )


def check_not_binary(path: Source, n_runs: int) -> None:
    """Refuse a table of zeros and ones that the user has declared to be FSL's or AFNI's timing."""
    if not is_matlab(path) and 1 in _binary_values(path, read_lines(path)[0], n_runs):
        raise InputError(
            f"{path}: this seems to be a table of zeros and ones with a row per scan, and not "
            "onsets. Leave out --timing-format, or give --timing-format binary."
        )


def recognise(paths: Sequence[Source], n_runs: int) -> str:
    """Return the one format that all the files have, judged by content, as a key of `TITLES`.

    An ambiguous file takes the format of the unambiguous ones. If that does not settle it, or the
    formats differ, the files are refused.
    """
    found = dict(zip(paths, each(lambda path: _formats_of(path, n_runs), paths), strict=True))
    certain = {formats[0]: path for path, formats in found.items() if len(formats) == 1}
    if len(certain) > 1:
        kinds = ", but ".join(f"{path} reads as {TITLES[name]}" for name, path in certain.items())
        raise InputError(f"{kinds}. Give all in one format, and if they are, --timing-format.")
    chosen = next(iter(certain), None)
    for path, formats in found.items():
        if formats == _EMPTY and chosen != "fsl":
            raise InputError(f"{path}: the file is empty. Give the events that it should hold.")
        if formats and chosen not in formats:
            raise InputError(f"{path}: {_AMBIGUITIES[formats]}")
    return str(chosen)


def _formats_of(path: Source, n_runs: int) -> Formats:
    """Return the formats that a file could have: none if it is empty, two if it is ambiguous."""
    if is_matlab(path):
        return ("spm",)
    lines, _ = read_lines(path)
    if not any(line.strip() for line in lines):
        return _EMPTY
    if found := _binary_values(path, lines, n_runs):
        return ("binary",) if 1 in found else ("binary", "fsl")
    first = next((line.split() for line in lines if line.strip() and line.lstrip()[0] != "#"), [""])
    if is_afni_word(first[0]):
        rows = [words for _, words in words_of(path, lines)]
        words = [word for row in rows for word in row]
        if any(set(word) & set("*:x") and is_afni_word(word) for word in words):
            return ("afni",)
        if all(map(is_afni_word, words)) and set(map(len, rows)) != {3}:
            return ("afni",)
    table = parse_table(path, lines)
    if any(map(is_number, table.header)) and not table.find("onset"):
        raise InputError(
            f"{path}: its first row, {listing(table.header)}, is neither a header nor all numbers. "
            "Correct it."
        )
    if table.has_header or len(table.header) != 3:
        return ("bids",)  # whose reader will say what is amiss
    if not all(any(map(is_number, table.text(name))) for name in table.header):
        return ("bids",)
    values = np.array(each(table.complete_numbers, table.header))
    return _formats_of_three_columns(
        path, values, n_runs, any("trial_type" in line for line in lines)
    )


def _binary_values(path: Source, lines: list[str], n_runs: int) -> set[float]:
    """Return `binary_values` of the lines, or an empty set if they form no table."""
    with suppress(InputError):  # AFNI's rows, for one, form no table
        return binary_values(parse_table(path, lines), n_runs)
    return set()


def _formats_of_three_columns(
    path: Source, values: Array, n_runs: int, names_types: bool
) -> Formats:
    """Return the formats that three headerless columns of numbers, [3, rows], could have.

    `names_types` says that the file mentions ``trial_type``, as in a header that is commented out.
    """
    onsets, durations, heights = values
    ascending = (onsets < durations) & (durations < heights)
    if ascending.all() or (len(onsets) == n_runs and not np.isin(heights, (0, 1)).all()):
        return ("afni",) if path.suffix.lower() == ".1d" and ascending.all() else ("fsl", "afni")
    like_codes = len(set(heights)) > 1 and not (heights % 1).any()
    if names_types or (like_codes and path.suffix.lower() in (".tsv", ".csv")):
        return ("fsl", "no header")
    return ("fsl",)
