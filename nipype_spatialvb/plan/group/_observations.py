"""Which maps make each row of the design: a subject's sessions and runs are combined first."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._errors import InputError, counted, listing
from ...io.group import Observation, Remarks, SubjectMap
from ...records import GroupDesign
from ._kinds import contrast_warnings
from ._labels import display_labels, has_word

_OF_A_SCAN = ("ses", "run", "acq", "dir")


def by_subject(maps: Sequence[SubjectMap], remarks: Remarks) -> list[Observation]:
    groups = _grouped(maps)
    for own in groups:
        _check_distinct(own)
    labels = display_labels([own[0] for own in groups])
    remarks.warnings += contrast_warnings(maps)
    _note_combined(groups, remarks)
    return [Observation(label, tuple(own)) for label, own in zip(labels, groups, strict=True)]


def differences(
    maps: Sequence[SubjectMap], sessions: Sequence[str], remarks: Remarks
) -> list[Observation]:
    """Each subject's second session minus its first."""
    first, second = (own.removeprefix("ses-") for own in sessions)
    if first == second:
        raise InputError(f"--paired names {first!r} twice. Give two sessions.")
    if nameless := [own for own in maps if not own.subject]:
        raise InputError(
            f"{nameless[0].name}: --paired needs sub-<label> in each map's path. Rename the maps, "
            "or give a --design with a column for each subject."
        )
    maps = _with_sessions(maps, (first, second))
    rows, lacking = [], []
    for own in _grouped(maps):
        _check_distinct(own)
        before, after = (
            tuple(one for one in own if one.entities.get("ses") == session)
            for session in (first, second)
        )
        if before and after:
            rows.append(Observation(own[0].participant, after, before))
        else:
            lacking.append(own[0].participant)
    if lacking:
        remarks.warnings.append(
            f"Left out for lack of session {first!r} or {second!r}: {listing(lacking)}."
        )
    if not rows:
        raise InputError(f"No subject has both {first!r} and {second!r}. Check --paired.")
    sides = [row.subtracted for row in rows], [row.added for row in rows]
    for side in sides:
        remarks.warnings += contrast_warnings([one for own in side for one in own])
    _note_combined([*sides[0], *sides[1]], remarks)
    remarks.notes.append(f"Each subject gives session {second!r} minus session {first!r}.")
    if n_other := sum(own.entities.get("ses") not in (first, second) for own in maps):
        remarks.notes.append(f"Left out {counted(n_other, 'map')} of other sessions.")
    return rows


def one_each(
    maps: Sequence[SubjectMap], design: GroupDesign, remarks: Remarks
) -> list[Observation]:
    """For a design that is used as it stands."""
    repeated = [own for own in _grouped(maps) if len(own) > 1]
    to_span = design.matrix @ np.linalg.pinv(design.matrix)
    loose = []
    for own in repeated:
        flags = np.array([one in own for one in maps], float)
        if not np.allclose(to_span @ flags, flags, atol=1e-6):
            _check_distinct(own, "contrast", "task")
            loose.append(own[0].participant)
    if loose:
        remarks.warnings.append(
            f"{design.source}: it treats the repeated maps of {listing(loose, 6)} as independent, "
            "so the error rate does not hold. Add a column for each subject, or leave out --design "
            "to have each subject's maps combined."
        )
    if not repeated:
        remarks.warnings += contrast_warnings(maps)
    return [
        Observation(label, (own,)) for label, own in zip(display_labels(maps), maps, strict=True)
    ]


def check_no_file_twice(maps: Sequence[SubjectMap]) -> None:
    seen: dict[object, str] = {}
    for own in maps:
        name = own.effect.name
        key = (
            os.path.realpath(name)
            if os.path.isabs(name)
            else (id(own.effect.image), own.effect.index)
        )
        if key in seen:
            also = "" if seen[key] == own.name else f", also as {seen[key]}"
            raise InputError(f"{own.name}: it is given twice{also}. Give each subject's map once.")
        seen[key] = own.name


def _grouped(maps: Sequence[SubjectMap]) -> list[list[SubjectMap]]:
    groups: dict[object, list[SubjectMap]] = {}
    for own in maps:
        groups.setdefault(own.subject or own, []).append(own)
    return list(groups.values())


def _check_distinct(maps: Sequence[SubjectMap], *more_keys: str) -> None:
    """A map with no session may hold all of them, so it is not distinct from one that has one."""
    for one, other in combinations(maps, 2):
        shared = {*_OF_A_SCAN, *more_keys} & set(one.entities) & set(other.entities)
        if all(one.entities[key] == other.entities[key] for key in shared):
            raise InputError(
                f"{other.name}: {one.participant} is given twice, also as {one.name}. Leave one "
                "out. If they are different sessions, runs or people, show it by ses-, run- or "
                "sub- in their paths."
            )


def _with_sessions(maps: Sequence[SubjectMap], sessions: tuple[str, str]) -> list[SubjectMap]:
    """Where ses- does not name them, a session is a whole word of the path."""
    known = sorted({own.entities["ses"] for own in maps if "ses" in own.entities})
    if set(sessions) <= set(known):
        return list(maps)
    named = []
    for own in maps:
        rest = own.place.replace(f"sub-{own.subject}", "")
        words = [word for word in sessions if has_word(rest, word)]
        is_named = len(words) == 1 and not known
        named.append(replace(own, entities={**own.entities, "ses": words[0]}) if is_named else own)
    if missing := [s for s in sessions if all(own.entities.get("ses") != s for own in named)]:
        state = f"Their sessions are {listing(known)}" if known else "Their paths name no session"
        raise InputError(
            f"{maps[0].name}: neither this nor another map is of session {missing[0]!r}. {state}. "
            "Correct --paired, or fit each session on its own, with --session-label."
        )
    return named


def _note_combined(groups: Sequence[Sequence[SubjectMap]], remarks: Remarks) -> None:
    if subjects := {own[0].subject for own in groups if len(own) > 1}:
        how = "weighted by their precision" if groups[0][0].variance else "as a plain mean"
        remarks.notes.append(
            f"The sessions or runs of {counted(len(subjects), 'subject')} were first combined "
            f"within each subject, {how}."
        )
