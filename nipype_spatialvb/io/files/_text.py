"""Text files as editors and spreadsheets save them."""

import codecs
import os
import re
import unicodedata

from ..._errors import InputError
from ...limits import MAX_FILE_BYTES, MAX_LINE_LENGTH, MAX_LINES, check_limit
from ._in_memory import Source, TableInMemory

WRONG_FILE = "Check that it is the file you meant"
# Valid UTF-8 among the faults, or three bytes in a row above ASCII, is not Western European text.
_NOT_WESTERN = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\x80-\xff]{3}")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: Source, count: int = MAX_FILE_BYTES) -> bytes:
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
    """The text with plain newlines and composed accents, and notes on any guess made."""
    content = read_bytes(path)
    if content.startswith(_WORKBOOKS):
        raise InputError(
            f"{path}: this is a workbook or an archive, not a text file. Save the sheet as "
            "tab-separated text or CSV."
        )
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            guess = f"{path}: the file is not UTF-8, and was read as Windows-1252."
            notes = (guess,) if encoding == "cp1252" else ()
            return unicodedata.normalize("NFC", text.rstrip("\x1a")), notes
    raise InputError(
        f"{path}: this is not a text file in a known encoding. Save it as tab-separated UTF-8."
    )


def read_lines(path: Source) -> tuple[list[str], tuple[str, ...]]:
    text, notes = read_text(path)
    check_limit(path, text.count("\n"), "lines", MAX_LINES, WRONG_FILE)
    lines = text.split("\n")
    check_limit(path, max(map(len, lines)), "characters in a line", MAX_LINE_LENGTH, WRONG_FILE)
    return lines, notes


def _encodings(content: bytes) -> list[str]:
    if marked := [name for mark, name in _MARKS if content.startswith(mark)]:
        return marked[:1]
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):  # as R writes it: no mark
        if len(content) >= 8 and not any(content[high:8:2]) and all(content[low:8:2]):
            return [name]
    return ["utf-8"] if content.isascii() or _NOT_WESTERN.search(content) else ["utf-8", "cp1252"]
