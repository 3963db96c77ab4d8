"""Whether a map is what it is given as, so far as its name and its header tell."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ..._errors import InputError, counted, each, listing
from ...io.group import Remarks, SubjectMap, entities_in, is_our_result
from ...io.images import STATMAP_MARK, MapImage

NATIVE_SPACES = (
    *("T1w", "T2w", "anat", "func", "boldref", "individual", "orig", "native", "scanner"),
    "fsnative",
)
_OURS = re.compile(rf"{STATMAP_MARK}(\w+)")
_STATISTIC = re.compile(r"(?:^|_)stat-([a-z]+)_statmap")
_ONLY_OURS = ("findings", "ppm", "thresholded", "tthresholded")
_SHRUNK = (*_ONLY_OURS, "effect", "variance", "t")
_VARIANCE = re.compile(r"(?<![^\W_])(varcope\d*|(raw)?variance|ResMS)(?![^\W_])")
_EFFECT = re.compile(r"^(cope\d|con_\d)|stat-(raw)?effect")
_TEST = re.compile(
    r"spm[TF]_|(?<![a-z])[tzf]_?(stat|map|score)|stat-([tzfp]|rawz)(?![^\W_])|SPM\{[TFZ]"
    rf"|{STATMAP_MARK}rawz",
    re.IGNORECASE,
)
_TEST_INTENTS = (3, 4, 5, 22)
"""NIfTI's codes for t, F, z and p."""


def check_kinds(maps: Sequence[SubjectMap], remarks: Remarks) -> None:
    each(_check_kind, maps)
    if tests := [own for own in maps if _is_test(own.effect)]:
        others = f", as do {counted(len(tests) - 1, 'other')}" if len(tests) > 1 else ""
        remarks.warnings.append(
            f"{tests[0].name}: it seems to be a t or z map, or another test's{others}. Such maps "
            "mix each effect with its noise. Give contrast estimates, such as con_0001 or cope1."
        )
    if native := [own for own in maps if _is_native(own)]:
        remarks.warnings.append(
            f"{native[0].name}: it seems to be in the subject's own space, where a voxel is not "
            "the same place in other subjects. Give maps in a template's space."
        )
    remarks.warnings += mixed(maps, "are in different spaces", lambda m: m.entities.get("space"))
    remarks.warnings += mixed(maps, "are in different units", lambda own: own.units)


def contrast_warnings(maps: Sequence[SubjectMap]) -> list[str]:
    """Of maps that should all estimate the same."""
    return (
        mixed(maps, "are of different contrasts", _contrast_name)
        or mixed(maps, "are of different tasks", lambda own: own.entities.get("task"))
        or mixed(maps, "weigh the conditions differently", lambda own: own.terms)
    )


def mixed(
    maps: Sequence[SubjectMap], fault: str, value_of: Callable[[SubjectMap], str | None]
) -> list[str]:
    examples = {value: own.name for own in reversed(maps) if (value := value_of(own))}
    if len(examples) < 2:
        return []
    shown = "; ".join(f"{listing([value])} in {name}" for value, name in [*examples.items()][:3])
    return [f"The maps {fault}: {shown}. Check that they belong in one analysis."]


def _check_kind(own: SubjectMap) -> None:
    for image in filter(None, (own.effect, own.variance)):
        if statistic := _shrunk_statistic(image):
            raise InputError(
                f"{image.name}: this is our own stat-{statistic} map. The spatial prior has shrunk "
                "it, by another amount in each subject. Give the fit's folder, or its "
                "stat-raweffect map with its stat-rawvariance as --variance."
            )
    if _VARIANCE.search(_told(own.effect)):
        raise InputError(
            f"{own.name}: this is a map of variances, by its name or header. Give the effects as "
            "the maps, and each one's variance with --variance."
        )
    if not own.variance:
        return
    told = _told(own.variance)
    if not _VARIANCE.search(told) and (_EFFECT.search(told) or _is_test(own.variance)):
        raise InputError(
            f"{own.variance.name}: this is not a map of variances, by its name or header. Give "
            "--variance a file such as varcope1, or stat-variance."
        )


def _file_name(image: MapImage) -> str:
    return Path(image.image.get_filename() or "").name


def _told(image: MapImage) -> str:
    """Without a contrast's own name, which may be any word."""
    name = re.sub(r"contrast-.*(?=_stat-)", "", _file_name(image))
    return f"{name} {image.description if _OURS.match(image.description) else ''}"


def _shrunk_statistic(image: MapImage) -> str | None:
    """nilearn and FitLins also write stat-effect, so that name alone does not tell."""
    if marked := _OURS.match(image.description):
        return marked[1] if marked[1] in _SHRUNK else None
    named = _STATISTIC.search(_file_name(image))
    if not named or named[1] not in _SHRUNK:
        return None
    is_ours = named[1] in _ONLY_OURS or is_our_result(Path(image.image.get_filename()))
    return named[1] if is_ours else None


def _is_test(image: MapImage) -> bool:
    spm = image.description if image.description.startswith("SPM{") else ""
    texts = _told(image), spm, *image.brick_labels[:1]
    return image.intent in _TEST_INTENTS or any(map(_TEST.search, texts))


def _is_native(own: SubjectMap) -> bool:
    space = own.entities.get("space") or entities_in(_file_name(own.effect)).get("space")
    return space in NATIVE_SPACES or "+orig." in _file_name(own.effect)


def _contrast_name(own: SubjectMap) -> str | None:
    spm = re.match(r"(?:SPM c|C)ontrast[ -]*\d+: (.+)", own.effect.description)
    return own.entities.get("contrast") or (spm[1].strip() if spm else None)
