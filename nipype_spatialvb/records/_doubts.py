"""Doubts: the warnings which say that a design may not belong to its data.

They are known by their first sentence, so they stay marked wherever warnings are stored or shown.
"""

from collections.abc import Iterable

DOUBT = "The design may not fit the data."


def doubt(text: str) -> str:
    return f"{DOUBT} {text}"


def doubts_among(warnings: Iterable[str]) -> list[str]:
    return [text for text in dict.fromkeys(warnings) if text.startswith(DOUBT)]


def reasons_for_doubt(warnings: Iterable[str]) -> list[str]:
    """To show under `DOUBT` as a heading."""
    return [text.removeprefix(DOUBT).lstrip() for text in doubts_among(warnings)]
