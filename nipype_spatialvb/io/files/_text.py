"""Reading text files as editors and spreadsheets save them."""

import math
import os
import re
import unicodedata

from charset_normalizer import from_bytes

from ..._errors import InputError
from ...limits import MAX_FILE_BYTES, MAX_LINE_LENGTH, MAX_LINES, check_limit
from ._in_memory import Source, TableInMemory

WRONG_FILE = "Check that it is the file you meant"
_WINDOWS = "cp1252"
# Windows-1252 decodes nearly any bytes. A UTF-8 sequence, or three bytes in a row above ASCII,
# shows that they are not Western European text, and that names would come out wrong.
_NOT_WESTERN = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\x80-\xff]{3}")
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: Source, count: int = MAX_FILE_BYTES) -> bytes:
    """Read up to `count` bytes of a file or a table in memory. Refuse one over the size limit."""
    if isinstance(path, TableInMemory):
        check_limit(path, len(path.content), "bytes", MAX_FILE_BYTES, WRONG_FILE)
        return path.content[:count]
    try:
        check_limit(path, size := os.path.getsize(str(path)), "bytes", MAX_FILE_BYTES, WRONG_FILE)
        with open(str(path), "rb") as stream:
            return stream.read(min(count, size))
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check the permissions and the path, which a node or "
            "workflow needs absolute."
        ) from None


def read_text(path: Source) -> tuple[str, tuple[str, ...]]:
    """Read a file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Returns the text, with Unix line ends and composed accents, and notes for the user: one if
    the file was taken as Windows-1252, and otherwise none.
    """
    content = read_bytes(path)
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(
            f"{path}: this is a workbook or an archive, not a text file. Save the sheet as "
            "tab-separated text or CSV."
        )
    text, encoding = _decode(path, content)
    text = re.sub("\r\r\n|\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")
    guess = f"{path}: the file is not UTF-8, and was read as Windows-1252."
    return unicodedata.normalize("NFC", text), (guess,) if encoding == _WINDOWS else ()


def read_lines(path: Source) -> tuple[list[str], tuple[str, ...]]:
    """Return the lines and the notes of `read_text`. Refuse too many lines, or too long a one."""
    text, notes = read_text(path)
    check_limit(path, text.count("\n"), "lines", MAX_LINES, WRONG_FILE)
    lines = text.split("\n")
    check_limit(path, max(map(len, lines)), "characters in a line", MAX_LINE_LENGTH, WRONG_FILE)
    return lines, notes


def _decode(path: Source, content: bytes) -> tuple[str, str]:
    """Decode a file's bytes with charset-normalizer, and return the text and the encoding's name.

    A table of numbers with one accented label is too little for the library's statistics. So only
    UTF-8, UTF-16, UTF-32 and Windows-1252 are tried, and the last only if the others fail.
    """
    # R writes UTF-16 without a byte order mark.
    unmarked = ["utf_16_le", "utf_16_be"] if 0 in content[:2] else ["utf_8", _WINDOWS]
    matches = from_bytes(
        content,
        cp_isolation=["utf_16", "utf_32", *unmarked],
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    match = min(matches, key=lambda candidate: candidate.encoding == _WINDOWS, default=None)
    if (
        match is None
        or "\0" in str(match)
        or (match.encoding == _WINDOWS and _NOT_WESTERN.search(content))
    ):
        raise InputError(
            f"{path}: this is not a text file in a known encoding. Save it as tab-separated UTF-8."
        )
    return str(match), match.encoding
