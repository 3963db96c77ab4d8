"""The display of progress: a line that updates on a terminal, or stamped lines in a log.

A *step* is a part of the work, such as a workflow's node. A *record* here is one of `logging`, and
*a log* is any stream that is not a terminal.
"""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..records import DONE, FAILED
from ._streams import SafeStream, one_line

STARTED, WORKING = "started", "working"
"""With `DONE` and `FAILED`, the values of a log record's `event`.

Such a record may also have a `step`, a `subject` and a `detail`.
"""
PUBLISH = "publish"
"""The name of a subject's last step, whose end marks the subject as done."""

_SECONDS_BETWEEN_FRAMES, _SECONDS_BETWEEN_LINES, _LONGEST_SILENCE = 0.2, 30, 60
_TITLES = {
    "prepare_bold": "Reading the data",
    "estimate": "Fitting",
    "estimate_group": "Reading the maps",
    "compute_ppm": "Mapping the contrasts",
    "write_report": "Drawing the report",
    "summarise_fit": "Summarising the fit",
    "label_tissues": "Labelling the tissues",
    "anova": "Testing the effects",
    "compare_bases": "Comparing the basis sets",
    "compare_models": "Comparing the models",
}
_BEFORE_A_NUMBER = re.compile(r"\D*")

_Key = tuple[str | None, str]
"""A subject and a step."""


@dataclass
class _Step:
    """A step that is running, with its latest message as `detail`. It prints as a status."""

    subject: str | None
    """The prefix of the subject's files in a study, such as ``sub-01_task-a``."""
    title: str
    detail: str = ""
    kinds: set[str] = field(default_factory=set)
    """The kinds of message seen so far. A kind is a message's text up to its first number."""

    def __str__(self) -> str:
        stands_alone = self.detail[:1].isupper() and " " in self.detail
        title = "" if stands_alone else self.title
        return ": ".join(filter(None, (_participant(self.subject), title, self.detail)))


class Progress(logging.Handler):
    """A logging handler that shows which steps are running, and how many subjects are done.

    Records with an `event` update the display, and any other is printed as a line.

    Parameters
    ----------
    stream
        Where to write. A terminal gets a status line, and anything else time-stamped lines.
    n_subjects
        The size of a study, or 0 for a single analysis.
    started
        The reading of `clock` from which the elapsed time counts; by default, now.
    clock
        Gives the time in seconds.
    """

    units = "subjects"
    """What `n_subjects` counts, in the plural."""

    def __init__(
        self,
        stream: SafeStream,
        n_subjects: int = 0,
        started: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__()
        self._stream, self._n_subjects, self._clock = stream, n_subjects, clock
        self._started = clock() if started is None else started
        self._last_line = clock()
        self._steps: dict[_Key, _Step] = {}
        self._ended: dict[str, set[str | None]] = {DONE: set(), FAILED: set()}
        self._has_begun = False
        self.uses_status_line = stream.has_status_line

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Call `tick` from a thread during the block, so that time moves on in a silent step."""
        stop = threading.Event()

        def keep_time() -> None:
            while not stop.wait(_SECONDS_BETWEEN_FRAMES if self.uses_status_line else 1):
                self.tick()

        thread = threading.Thread(target=keep_time, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._stream.show_status("")

    def tick(self) -> None:
        """Redraw the status line or, in a log, break a long silence with a line."""
        if self.uses_status_line:
            self._stream.show_status(f"[{self._elapsed()}] {self._state()}")
        elif self._clock() - self._last_line >= _LONGEST_SILENCE:
            self._print(f"Still running after {self._elapsed()}. {self._state()}")

    def emit(self, record: logging.LogRecord) -> None:
        event, subject, name, detail = map(vars(record).get, ("event", "subject", "step", "detail"))
        key, text = (subject, name or ""), detail or record.getMessage()
        if event is None:
            self._print(text)
        elif event == STARTED:
            self._note_start(key, detail or "")
        elif event == WORKING:  # a record that names no step belongs to the latest one
            self._note_work(key if name else next(reversed(self._steps), key), text)
        else:
            self._note_end(key, event, text)

    def _note_start(self, key: _Key, detail: str) -> None:
        """Add a running step, and log it unless it is a study's step without a `detail`."""
        if self._n_subjects and not self._has_begun:
            self._log(self._count())
        self._has_begun = True
        step = self._steps[key] = _Step(key[0], _title(key[1]), detail)
        if detail or not self._n_subjects:
            self._log(str(step))

    def _note_end(self, key: _Key, event: str, text: str) -> None:
        """Remove a running step whose `event` is `DONE` or `FAILED`.

        If it failed or was `PUBLISH`, count its subject as ended, and say so. `text` is printed
        only for a failure.
        """
        self._steps.pop(key, None)
        subject, name = key
        if not (subject and (event == FAILED or name == PUBLISH)):
            return
        self._steps = {
            running: step for running, step in self._steps.items() if running[0] != subject
        }
        self._ended[event].add(subject)
        if event == FAILED:
            self._print(text)
            self._log(self._count())
        else:
            self._log(f"{_participant(subject)}: finished. {self._count()}")

    def _note_work(self, key: _Key, text: str) -> None:
        """Make `text` a step's latest message, and print it if it is due.

        A log gets each new kind of message, and repeats only now and then. A whole sentence is
        printed even on a terminal. In a study, nothing is printed.
        """
        step = self._steps.pop(key, None) or _Step(key[0], "")
        self._steps[key] = step  # reinserted, so that it is the latest
        if text == step.title:
            return
        step.detail = text.removeprefix("Fitting: ") if step.title else text
        kind = _BEFORE_A_NUMBER.findall(text)[0]
        is_due = kind not in step.kinds or self._clock() - self._last_line >= _SECONDS_BETWEEN_LINES
        step.kinds.add(kind)
        if not self._n_subjects and (text.endswith(".") or (is_due and not self.uses_status_line)):
            self._print(str(step))

    def _count(self) -> str:
        """Word a study's tally: ``3 of 20 subjects done, 1 failed``."""
        n_done, n_failed = len(self._ended[DONE]), len(self._ended[FAILED])
        failed = f", {n_failed} failed" if n_failed else ""
        return f"{n_done} of {self._n_subjects} {self.units} done{failed}"

    def _state(self) -> str:
        """Word what is going on: any study's tally, the latest step, and how many others run."""
        steps = list(self._steps.values())  # a copy, since another thread changes them
        more = f" (and {len(steps) - 1} more)" if len(steps) > 1 else ""
        idle = "Running" if self._has_begun else "Checking the input"
        state = f"{steps[-1]}{more}" if steps else idle
        return f"{self._count()}; {state}" if self._n_subjects else state

    def _elapsed(self) -> str:
        """Format the time since the start as m:ss, or h:mm:ss."""
        minutes, seconds = divmod(int(self._clock() - self._started), 60)
        hours = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else minutes
        return f"{hours}:{seconds:02d}"

    def _log(self, text: str) -> None:
        """Print a line only in a log, since on a terminal the status line says as much."""
        if not self.uses_status_line:
            self._print(text)

    def _print(self, text: str) -> None:
        """Write `text` as one line, with a time stamp unless there is a status line."""
        stamp = "" if self.uses_status_line else time.strftime("%Y-%m-%d %H:%M:%S ")
        self._stream.write(f"{stamp}{one_line(text)}\n")
        self._last_line = self._clock()


def _title(name: str) -> str:
    """Turn the name of a step into words for the user."""
    return _TITLES.get(name) or re.sub("^fit ", "fitting ", name.replace("_", " ")).capitalize()


def _participant(prefix: str | None) -> str:
    """Take the subject, such as ``sub-01``, from the prefix of its files."""
    return (prefix or "").partition("_")[0]
