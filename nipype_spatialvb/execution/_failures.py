"""Log the events of nodes, and put their failures into words, whichever process ran them.

A subject's *prefix* is the BIDS entities that start its files' names, such as ``sub-01_task-a``.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from nipype import Node

from .._errors import InputError

logger = logging.getLogger("nipype.workflow.spatialvb")

_LAST_EXCEPTION = re.compile(r'.*^  File "[^\n]*\n(?: [^\n]*\n)*([\w.]+):? ?(.*)', re.M | re.S)
"""Matches the type and the message of the last exception in a traceback."""


@dataclass(frozen=True)
class NodeFailure:
    """The failure of a node, or of a subject that was refused before any node ran."""

    subject: str | None
    """The subject's prefix, or None outside a study."""
    cause: str
    """The message for the user."""
    is_bad_input: bool
    """Whether the fault lies in the user's input."""


class WorkflowError(RuntimeError):
    """Some nodes failed, and not through bad input alone."""


def subject_of(node: Node) -> str | None:
    """Return the prefix of the subject for which a study repeats `node`, or None if it does not."""
    names = [name for name in node.parameterization or () if name.startswith("_subject_")]
    return names[0].removeprefix("_subject_") if names else None


def label_of(node: Node) -> str:
    """Return a node's name for the log, after that of its subject if it has one."""
    return " ".join(filter(None, (subject_of(node), node.name)))


def announce(node: Node, event: str, detail: str = "") -> None:
    """Log an `event` of `node`, such as `DONE` or `FAILED`, for the terminal's progress line.

    `detail` is text to show in place of the event's name.
    """
    extra = event_of(node, event) | ({"detail": detail} if detail else {})
    logger.info("%s: %s", label_of(node), detail or event, extra=extra)


def event_of(node: Node, event: str) -> dict[str, str | None]:
    """Return the ``extra`` fields by which a log record tells the progress line of `event`."""
    return {"event": event, "subject": subject_of(node), "step": node.name}


def failure_of(node: Node, details: str) -> NodeFailure:
    """Return the failure of `node`, or raise KeyboardInterrupt if that is what ended it.

    `details` is a traceback, which is all that Nipype keeps of an exception, or a sentence.
    """
    match = _LAST_EXCEPTION.match(details.replace("\n\t", "\n"))
    kind, message = (match[1].rpartition(".")[2], match[2].strip()) if match else ("", details)
    if kind == KeyboardInterrupt.__name__:
        raise KeyboardInterrupt  # Nipype takes it for a fault of the node, and would go on
    if kind == InputError.__name__:
        return NodeFailure(subject_of(node), message, is_bad_input=True)
    cause = ": ".join(filter(None, (f"The step {node.name} failed", kind, message)))
    return NodeFailure(subject_of(node), cause, is_bad_input=False)


def error_of(failures: Sequence[NodeFailure]) -> Exception:
    """Return the exception for the first of `failures`: an InputError or a `WorkflowError`."""
    kind = InputError if failures[0].is_bad_input else WorkflowError
    return kind(failures[0].cause)
