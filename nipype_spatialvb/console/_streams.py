"""Standard streams that escape control codes, take any text, and survive a closed pipe."""

import io
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

# Control codes but tab and newline, marks that reorder a line, and bytes that were not decoded.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ERASE_LINE = "\r\x1b[K"

_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # a worker must not start in the middle of a write
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class SafeStream(io.TextIOBase):
    """A wrapper of a text stream that escapes unsafe characters and ignores failed writes.

    On a terminal it can hold a status line, which is erased before any other text is written.
    `status_on` is the stream that holds that line, if it is another on the same terminal.
    """

    encoding, errors = "utf-8", "backslashreplace"  # or click would write past this wrapper

    def __init__(self, stream: TextIO | None, status_on: "SafeStream | None" = None) -> None:
        self._stream, self._status_on = stream, status_on or self
        self._status, self._is_mid_line = "", False

    @property
    def buffer(self) -> Any:
        """The wrapped stream's binary buffer, if it has one."""
        return getattr(self._stream, "buffer", None)

    def fileno(self) -> int:
        return self._stream.fileno() if self._stream else super().fileno()

    def isatty(self) -> bool:
        return bool(self._stream and self._stream.isatty())

    def writable(self) -> bool:
        return True

    @property
    def has_status_line(self) -> bool:
        """Whether this is a terminal that can erase and redraw a line."""
        return self.isatty() and os.environ.get("TERM", "dumb") != "dumb"

    def write(self, text: str) -> int:
        if safe := _UNSAFE.sub(_escaped, text):
            with _lock:
                self._status_on.show_status("")
                self._status_on._is_mid_line = self.isatty() and not safe.endswith("\n")
                self._send(safe)
        return len(text)

    def show_status(self, text: str) -> None:
        """Replace the status line with `text`, or erase it if `text` is empty.

        Nothing is drawn unless this is a terminal whose last line of other text is complete.
        """
        with _lock:
            if text == self._status or self._is_mid_line or not self.has_status_line:
                return
            self._status = text
            # In ASCII its width is certain. A line that wrapped could not be erased.
            line = _UNSAFE.sub(_escaped, " ".join(text.split()))
            line = line.encode("ascii", self.errors).decode()
            self._send(_ERASE_LINE + line[: self._width() - 1])

    def _width(self) -> int:
        """Return the terminal's width in columns, or 80 if it is unknown."""
        with suppress(OSError, ValueError):
            return os.get_terminal_size(self.fileno()).columns or 80
        return 80

    def _send(self, text: str) -> None:
        """Write and flush `text`. After a failure, such as a closed pipe, discard all output."""
        if self._stream is None:
            return
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(text.encode(encoding, self.errors).decode(encoding))
            self._stream.flush()
        except (OSError, ValueError):
            # Python flushes again as it exits, and would then change the exit status.
            with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())
            self._stream = None


@contextmanager
def safe_streams() -> Iterator[None]:
    """Replace stdout and stderr with `SafeStream`s in the block, for click and loggers too."""
    before = sys.stdout, sys.stderr
    sys.stderr = errors = SafeStream(sys.stderr)
    sys.stdout = SafeStream(sys.stdout, status_on=errors)
    try:
        yield
    finally:
        errors.show_status("")
        sys.stdout, sys.stderr = before


def error_stream() -> SafeStream:
    """Return stderr as a `SafeStream`, wrapping it unless it is one already."""
    return sys.stderr if isinstance(sys.stderr, SafeStream) else SafeStream(sys.stderr)


def one_line(text: str) -> str:
    """Escape the line breaks in `text`, so that it prints as a single line."""
    return text.replace("\n", "\\n")


def _escaped(match: re.Match[str]) -> str:
    """Write the matched character as a hex escape; an undecoded byte shows as that byte."""
    code = ord(match[0])
    code = code - 0xDC00 if 0xDC80 <= code <= 0xDCFF else code
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"
