"""What went wrong in a node, in words, whichever process ran it."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from nipype import Node

from .._errors import InputError

logger = logging.getLogger("nipype.workflow.spatialvb")

_LAST_EXCEPTION = re.compile(r'.*^  File "[^\n]*\n(?: [^\n]*\n)*([\w.]+):? ?(.*)', re.M | re.S)


@dataclass(frozen=True)
class Failure:
    subject: str | None
    """Its prefix, in a study."""
    cause: str
    is_bad_input: bool


class WorkflowError(RuntimeError):
    """Some nodes failed, and not through bad input alone."""


def subject_of(node: Node) -> str | None:
    names = [name for name in node.parameterization or () if name.startswith("_subject_")]
    return names[0].removeprefix("_subject_") if names else None


def label_of(node: Node) -> str:
    return " ".join(filter(None, (subject_of(node), node.name)))


def announce(node: Node, event: str, detail: str = "") -> None:
    """Log one of the events that `Progress` follows."""
    extra = event_of(node, event) | ({"detail": detail} if detail else {})
    logger.info("%s: %s", label_of(node), detail or event, extra=extra)


def event_of(node: Node, event: str) -> dict[str, str | None]:
    return {"event": event, "subject": subject_of(node), "step": node.name}


def failure_of(node: Node, details: str) -> Failure:
    """`details` is a traceback, which is all that Nipype keeps of an exception, or a sentence."""
    match = _LAST_EXCEPTION.match(details.replace("\n\t", "\n"))
    kind, message = (match[1].rpartition(".")[2], match[2].strip()) if match else ("", details)
    if kind == KeyboardInterrupt.__name__:
        raise KeyboardInterrupt  # Nipype takes it for a fault of the node, and would go on
    if kind == InputError.__name__:
        return Failure(subject_of(node), message, is_bad_input=True)
    cause = ": ".join(filter(None, (f"The step {node.name} failed", kind, message)))
    return Failure(subject_of(node), cause, is_bad_input=False)


def error_of(failures: Sequence[Failure]) -> Exception:
    kind = InputError if failures[0].is_bad_input else WorkflowError
    return kind(failures[0].cause)
