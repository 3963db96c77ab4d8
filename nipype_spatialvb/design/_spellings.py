"""Names that may be meant as one. Conditions are matched between runs by their exact names."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace

from .._errors import listing
from ..records import Events

_WHOLE_NUMBER = re.compile(r"([+-]?\d+)[.,]0+")


def with_numbers_alike(runs: Sequence[Events]) -> list[Events]:
    """pandas writes 1.0 for 1 in a column with a missing value, and so in some runs only."""
    known = {condition.name for run in runs for condition in run.conditions}
    alike = []
    for run in runs:
        own = {condition.name for condition in run.conditions}
        whole = {name: match[1] for name in sorted(own) if (match := _WHOLE_NUMBER.fullmatch(name))}
        renamed = {old: new for old, new in whole.items() if new in known - own}
        if renamed and len(set(renamed.values())) == len(renamed):
            note = f"{run.source}: {listing(renamed)} are taken as {listing(renamed.values())}."
            conditions = [replace(c, name=renamed.get(c.name, c.name)) for c in run.conditions]
            run = replace(run, conditions=tuple(conditions), notes=(*run.notes, note))
        alike.append(run)
    return alike


def spelling_warnings(sources: Sequence[str], names: Sequence[Collection[str]]) -> list[str]:
    """Both have an item per run. Short codes such as A and a may stand side by side on purpose."""
    spellings: dict[str, dict[str, str]] = {}
    for source, own in zip(sources, names, strict=True):
        for name in own:
            key = re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", name)).casefold()
            spellings.setdefault(key, {}).setdefault(name, source)
    return [
        f"{list(found.values())[-1]}: the names {listing(found)} differ only in case or spacing, "
        "or by a last full stop, and are modelled apart. If they mean the same, spell them alike."
        for key, found in spellings.items()
        if len(found) > 1 and (len(key) > 2 or not any(set(found) <= set(own) for own in names))
    ]
