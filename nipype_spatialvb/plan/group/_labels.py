"""Whose a map is: from the BIDS entities in its path, or from a table's labels."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...io.bids import bare
from ...io.group import Remarks, SubjectMap, entities_in

_ENDING = re.compile(r"(\.(nii|img|hdr|HEAD|BRIK|gz|bz2|dscalar|dtseries|func|shape|gii))+$")


def with_entities(maps: Sequence[SubjectMap], remarks: Remarks) -> list[SubjectMap]:
    """Each `place` loses the folder that all share, whose name tells no map from another."""
    folders = [os.path.dirname(own.place) for own in maps if os.path.isabs(own.place)]
    shared = os.path.commonpath(folders) if folders else ""
    named = []
    for own in maps:
        place = os.path.relpath(own.place, shared) if os.path.isabs(own.place) else own.place
        entities = entities_in(place) | dict(own.entities)
        named.append(replace(own, place=_ENDING.sub("", place), entities=entities))
    if "sub" in entities_in(shared) and not any(own.subject for own in named):
        remarks.warnings.append(
            f"{shared}: all maps lie in what seems to be one subject's folder, but each is taken "
            "as a subject of its own. Runs of one person say nothing about a population."
        )
    return named


def display_labels(maps: Sequence[SubjectMap]) -> list[str]:
    """A label for each map that no other has, and as short as can be."""

    def of_entities(own: SubjectMap, *keys: str) -> str:
        more = (f"{key}-{own.entities[key]}" for key in keys if key in own.entities)
        return "_".join([own.participant, *more])

    parts = [own.place.split(os.sep) for own in maps]
    while all(len(own) > 1 for own in parts) and len({own[-1] for own in parts}) == 1:
        parts = [own[:-1] for own in parts]
    choices = [
        [of_entities(own, *keys) if own.subject else "" for own in maps]
        for keys in ((), ("ses", "run"))
    ]
    for labels in (*choices, [os.sep.join(own) for own in parts]):
        if all(labels) and len(set(labels)) == len(maps):
            return labels
    return [os.path.basename(own.name) if not own.place else own.name for own in maps]


def has_word(text: str, word: str) -> bool:
    return bool(re.search(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", text))


def labelled_by_words(maps: Sequence[SubjectMap], labels: Iterable[str]) -> list[SubjectMap]:
    """A map without ``sub-`` gets the one label, if any, that is a whole word of its path."""
    if all(own.subject for own in maps):
        return list(maps)
    labels = list(dict.fromkeys(map(bare, labels)))
    found = [[word for word in labels if word in own.place] for own in maps]
    found = [[w for w in ws if has_word(own.place, w)] for own, ws in zip(maps, found, strict=True)]
    everywhere = set(labels).intersection(*found)  # as is 01, in 02/cope_01.nii

    def labelled(own: SubjectMap, words: list[str]) -> SubjectMap:
        words = [word for word in words if word not in everywhere] or words
        words = [w for w in words if not any(w != other and has_word(other, w) for other in words)]
        if own.subject or len(words) != 1:
            return own
        return own.of_participant(words[0])

    return list(map(labelled, maps, found))
