"""Doubts: the warnings which say that a design may not belong to its data.

They are known by their first sentence, so they stay marked wherever warnings are stored or shown.
"""

from collections.abc import Iterable

DOUBT = "The design may not fit the data."


def doubt(text: str) -> str:
    """Make a warning that is marked as a doubt, with `text` as its reason."""
    return f"{DOUBT} {text}"


def doubts_among(warnings: Iterable[str]) -> list[str]:
    """Return those of `warnings` that are doubts, each once and in order."""
    return [text for text in dict.fromkeys(warnings) if text.startswith(DOUBT)]


def reasons_for_doubt(warnings: Iterable[str]) -> list[str]:
    """Return the doubts among `warnings` without their first sentence, `DOUBT`.

    That sentence can then be shown once, as their heading.
    """
    return [text.removeprefix(DOUBT).lstrip() for text in doubts_among(warnings)]
