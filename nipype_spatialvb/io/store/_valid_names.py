"""BIDS names for those of a subject's results whose plain names BIDS would misread.

A label is alphanumeric, and ``run`` is that of the source file, not a place in the model.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import sha256

_LABELLED = re.compile(r"(contrast|effect|model)-(.+)_(stat-[a-z]+_statmap\..+|[a-z]+\.tsv)")
_OF_RUN = re.compile(r"run-([0-9]+)_(.+)")
_WORD = re.compile(r"[A-Za-z0-9]+")
_WORDS = re.compile(r"[A-Za-z0-9]+([_-][A-Za-z0-9]+)*")


def valid_names(
    names: Sequence[str], prefix: str, run_prefixes: Sequence[str], reserved: Iterable[str] = ()
) -> dict[str, str]:
    """By its plain name, the BIDS name of each file that needs one; both start with the subject.

    `reserved` are the labels of contrasts that only other subjects have.
    """
    matches = list(filter(None, map(_LABELLED.fullmatch, names)))
    labels = alphanumeric_labels([*(match[2] for match in matches), *reserved])
    valid = {match[0]: f"{prefix}{match[1]}-{labels[match[2]]}_{match[3]}" for match in matches}
    for match in filter(None, map(_OF_RUN.fullmatch, names)):
        number = int(match[1])
        if own := _of_run(prefix, run_prefixes[number - 1], number, match[2]):
            valid[match[0]] = own
    return {prefix + name: own for name, own in valid.items() if own != prefix + name}


def alphanumeric_labels(labels: Iterable[str]) -> dict[str, str]:
    """``go_left`` becomes ``goLeft``, with a digest if that would clash or lose a sign."""
    joined = {label: _camel_case(label) for label in labels}
    uses = Counter(own.casefold() for own in joined.values())
    return {
        label: own
        if own == label or (uses[own.casefold()] == 1 and _WORDS.fullmatch(label))
        else own + sha256(label.encode()).hexdigest()[:8]
        for label, own in joined.items()
    }


def _camel_case(label: str) -> str:
    first, *others = _WORD.findall(label) or [""]
    return first + "".join(word[0].upper() + word[1:] for word in others)


def _of_run(prefix: str, source: str, number: int, ending: str) -> str | None:
    """None if the source is that very run.

    Its ``desc`` says what the model spans, since a model of fewer runs may write here too.
    """
    words = [word.partition("-") for word in source.split("_") if word not in prefix.split("_")]
    spanned = {key: value for key, _, value in words if key}
    if set(spanned) == {"run"} and spanned["run"].lstrip("0") == str(number):
        return None
    return f"{source}desc-across{''.join(map(str.capitalize, spanned))}_{ending}"
