"""Making BIDS names for those of a subject's results whose plain names BIDS would misread.

A *plain* name is the one that ``spatialvb fit`` gives a file. It may have any contrast's name, and
numbers the runs by their order in the model. In BIDS a label is alphanumeric, and ``run`` is that
of the source file.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import sha256

_LABELLED = re.compile(r"(contrast|effect|model)-(.+)_(stat-[a-z]+_statmap\..+|[a-z]+\.tsv)")
_RUN_FILE = re.compile(r"run-([0-9]+)_(.+)")
_WORD = re.compile(r"[A-Za-z0-9]+")
_WORDS = re.compile(r"[A-Za-z0-9]+([_-][A-Za-z0-9]+)*")


def valid_names(
    names: Sequence[str], prefix: str, run_prefixes: Sequence[str], reserved: Iterable[str] = ()
) -> dict[str, str]:
    """Map the plain name of each file that needs one to its BIDS name. Both start with `prefix`.

    `prefix` holds the subject's entities, and `names` are the plain names without it.
    `run_prefixes` are the entities of each run's source file. `reserved` are the labels of
    contrasts that only other subjects have, which count when labels are kept from clashing.
    """
    matches = list(filter(None, map(_LABELLED.fullmatch, names)))
    labels = alphanumeric_labels([*(match[2] for match in matches), *reserved])
    valid = {match[0]: f"{prefix}{match[1]}-{labels[match[2]]}_{match[3]}" for match in matches}
    for match in filter(None, map(_RUN_FILE.fullmatch, names)):
        number = int(match[1])
        if bids_name := _run_file_name(prefix, run_prefixes[number - 1], number, match[2]):
            valid[match[0]] = bids_name
    return {
        prefix + name: bids_name for name, bids_name in valid.items() if bids_name != prefix + name
    }


def alphanumeric_labels(labels: Iterable[str]) -> dict[str, str]:
    """Map each label to an alphanumeric one, as ``go_left`` to ``goLeft``.

    A digest is added where two labels would clash, or a sign such as ``+`` would be lost.
    """
    joined = {label: _camel_case(label) for label in labels}
    uses = Counter(camel.casefold() for camel in joined.values())
    return {
        label: camel
        if camel == label or (uses[camel.casefold()] == 1 and _WORDS.fullmatch(label))
        else camel + sha256(label.encode()).hexdigest()[:8]
        for label, camel in joined.items()
    }


def _camel_case(label: str) -> str:
    """Join a label's alphanumeric words, and capitalise all but the first."""
    first, *others = _WORD.findall(label) or [""]
    return first + "".join(word[0].upper() + word[1:] for word in others)


def _run_file_name(prefix: str, source: str, number: int, ending: str) -> str | None:
    """Return the BIDS name of ``run-<number>_<ending>``, whose run has the entities `source`.

    Returns None if the plain name is right already. The name's ``desc`` lists the entities of
    `source` that `prefix` lacks, as in ``acrossSesRun``, since a model of fewer runs may write to
    the same folder.
    """
    words = [word.partition("-") for word in source.split("_") if word not in prefix.split("_")]
    spanned = {key: value for key, _, value in words if key}
    if set(spanned) == {"run"} and spanned["run"].lstrip("0") == str(number):
        return None
    return f"{source}desc-across{''.join(map(str.capitalize, spanned))}_{ending}"
