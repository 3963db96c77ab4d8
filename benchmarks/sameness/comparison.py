"""Whether two files that a command wrote are identical, equal to rounding, or different."""

import html
import io
import json
import re
from base64 import b64decode
from collections.abc import Iterator
from decimal import Decimal
from itertools import zip_longest
from os.path import commonprefix
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from PIL import Image

TOLERANCE = 1e-5
"""The largest relative difference that counts as rounding. Maps are float32."""
PICTURE_TOLERANCE = 1e-4
"""The same for pictures, in which rounding can move a pixel to the next colour."""
_NEARLY_ZERO = 1e-6
"""Differences between smaller numbers are taken relative to this."""

_TEMPORARY = re.compile(r"/spatialvb-\w{8}/")
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_PICTURE = re.compile(r"data:image/(?:png|webp|jpeg|gif);base64,([\w+/=]+)")
_PACKED = re.compile(
    r"[A-Za-z0-9+/]{200,}=*|sha256-[\w+/=]+|(?s:<script type=.module.>.*?</script>)"
)


class Difference(NamedTuple):
    """How one part of a file differs. The size is infinite if more than numbers differ."""

    is_beyond_rounding: bool
    size: float
    where: str


def compare_files(old: Path, new: Path) -> tuple[str, str]:
    """Return "identical", "rounding" or "DIFFERENT", and a description of the worst difference."""
    if old.read_bytes() == new.read_bytes():
        return "identical", ""
    differences = [found for found in _differences(old, new) if found.size]
    if not differences:
        return "identical", ""
    worst = max(differences)
    size = f"{worst.size:.1e} in " if np.isfinite(worst.size) else ""
    return "DIFFERENT" if worst.is_beyond_rounding else "rounding", size + worst.where


def _differences(old: Path, new: Path) -> Iterator[Difference]:
    if old.name.endswith((".nii", ".nii.gz", ".gii")):
        yield from _of_images(old, new)
    elif old.suffix == ".npz":
        yield from _of_archives(old, new)
    elif old.suffix == ".png":
        yield _of_pictures(old.read_bytes(), new.read_bytes(), "the picture")
    elif old.suffix == ".json":
        yield from _of_json(old.read_bytes(), new.read_bytes())
    elif old.suffix == ".html":
        yield from _of_pages(old.read_text(), new.read_text())
    else:
        yield from _of_texts(old.read_text(), new.read_text(), is_prose=old.suffix != ".tsv")


def _unlike(where: str) -> Difference:
    return Difference(True, np.inf, where)


def _of_arrays(old: np.ndarray, new: np.ndarray, where: str) -> Difference:
    """Measure the largest difference against the largest finite value. Only floats may round."""
    if (old.dtype, old.shape) != (new.dtype, new.shape):
        return _unlike(f"{where}: {old.dtype}{old.shape} became {new.dtype}{new.shape}")
    if old.tobytes() == new.tobytes():
        return Difference(False, 0, where)
    if old.dtype.kind != "f":
        return _unlike(f"{where}: {np.sum(old != new)} of {old.size} values")
    finite = np.isfinite(old) & np.isfinite(new)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return _unlike(f"{where}: values that are not finite")
    scale = np.abs(old[finite]).max(initial=_NEARLY_ZERO)
    size = float(np.abs(old[finite] - new[finite]).max(initial=0) / scale)
    return Difference(size > TOLERANCE, size, where)


def _of_images(old: Path, new: Path) -> Iterator[Difference]:
    """Compare two NIfTI, CIFTI or GIFTI files: the headers exactly, and the values to rounding."""
    (old_header, old_values), (new_header, new_values) = map(_read_image, (old, new))
    if old_header != new_header:
        yield _unlike("the header")
    yield _of_arrays(old_values, new_values, "the values")


def _read_image(path: Path) -> tuple[object, np.ndarray]:
    image = nib.load(path)
    if isinstance(image, nib.GiftiImage):
        header = [dict(image.meta), *((row.intent, dict(row.meta)) for row in image.darrays)]
        return header, np.array([row.data for row in image.darrays])
    header = image.header.to_xml() if isinstance(image, nib.Cifti2Image) else image.header
    return header, np.asarray(image.dataobj)


def _of_archives(old: Path, new: Path) -> Iterator[Difference]:
    """Compare two npz files, whose member ``header`` is JSON."""
    with np.load(old) as old_arrays, np.load(new) as new_arrays:
        if lone := set(old_arrays) ^ set(new_arrays):
            yield _unlike(f"on one side only: {sorted(lone)}")
        for name in set(old_arrays) & set(new_arrays):
            if name == "header":
                yield from _of_json(old_arrays[name].tobytes(), new_arrays[name].tobytes())
            else:
                yield _of_arrays(old_arrays[name], new_arrays[name], name)


def _of_pictures(old: bytes, new: bytes, where: str) -> Difference:
    """Measure the pixels' mean difference, as a share of the range of a colour."""
    if old == new:
        return Difference(False, 0, where)
    first, second = (np.int16(Image.open(io.BytesIO(data)).convert("RGBA")) for data in (old, new))
    if first.shape != second.shape:
        return _unlike(f"the size of {where}")
    size = float(np.abs(first - second).mean() / 255)
    return Difference(size > PICTURE_TOLERANCE, size, where)


def _of_pages(old: str, new: str) -> Iterator[Difference]:
    """Compare two HTML pages' pictures and text.

    The viewer's packed values are left out, as they repeat the maps, and so is its program.
    """
    pictures = zip(_PICTURE.findall(old), _PICTURE.findall(new), strict=False)
    for number, (first, second) in enumerate(pictures, 1):
        yield _of_pictures(b64decode(first), b64decode(second), f"picture {number}")
    texts = (html.unescape(_PACKED.sub("", _PICTURE.sub("picture", page))) for page in (old, new))
    yield from _of_texts(*texts, is_prose=True)


def _of_json(old: bytes, new: bytes) -> Iterator[Difference]:
    """Compare two JSON texts, whatever the order of their keys."""
    texts = (json.dumps(json.loads(text), indent=0, sort_keys=True) for text in (old, new))
    return _of_texts(*texts, is_prose=False)


def _of_texts(old: str, new: str, is_prose: bool) -> Iterator[Difference]:
    """Compare two texts line by line: the words exactly, and the numbers to rounding."""
    old_lines, new_lines = (_TEMPORARY.sub("/", text).splitlines() for text in (old, new))
    for old_line, new_line in zip_longest(old_lines, new_lines, fillvalue="(no more lines)"):
        if old_line == new_line:
            continue
        old_parts, new_parts = _NUMBER.split(old_line), _NUMBER.split(new_line)
        if old_parts[::2] != new_parts[::2]:
            start = max(len(commonprefix([old_line, new_line])) - 40, 0)  # noqa: RUF071
            yield _unlike(f"{old_line[start:][:160]!r} became {new_line[start:][:160]!r}")
            return
        for first, second in zip(old_parts[1::2], new_parts[1::2], strict=True):
            yield _of_numbers(first, second, is_prose, repr(old_line[:60]))


def _of_numbers(old: str, new: str, is_prose: bool, where: str) -> Difference:
    """Compare two numbers. Whole ones must be equal. In prose, a last decimal may be off by one."""
    first, second = Decimal(old), Decimal(new)
    size = float(abs(first - second)) / max(abs(float(first)), abs(float(second)), _NEARLY_ZERO)
    last_place = min(int(number.as_tuple().exponent) for number in (first, second))
    if last_place == 0:
        is_rounding = first == second
    else:
        is_next = abs(first - second) <= Decimal(10) ** last_place
        is_rounding = size <= TOLERANCE or (is_prose and is_next)
    return Difference(not is_rounding, size, f"{where}: {old} became {new}")
