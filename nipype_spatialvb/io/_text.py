"""Text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from .._errors import InputError

MAX_TEXT_BYTES = 200_000_000
# Valid UTF-8 among the faults, or three bytes in a row above ASCII, is not Western European text.
_NOT_WESTERN = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\x80-\xff]{3}")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> tuple[str, tuple[str, ...]]:
    """The text with plain newlines and composed accents, and notes on any guess made."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path}: the file is larger than {MAX_TEXT_BYTES // 10**6} MB, the limit for "
                "text. Check that it is the file you meant."
            )
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and permissions.") from None
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    guesses = ["utf-8"] if _NOT_WESTERN.search(content) else ["utf-8", "cp1252"]
    for encoding in encodings or guesses:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
            guess = f"{path}: the file is not UTF-8, and was read as Windows-1252."
            notes = (guess,) if encoding == "cp1252" else ()
            return unicodedata.normalize("NFC", text.rstrip("\x1a")), notes
    raise InputError(
        f"{path}: this is not a text file in a known encoding. Save it as tab-separated UTF-8."
    )
