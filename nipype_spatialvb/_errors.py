"""The package's exception and warning, a way to report several faults at once, and wording."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")
_MAX_LISTED, _MAX_QUOTED = 30, 200


class InputError(ValueError):
    """Input that cannot be used. The message names the source, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """An estimator stopped before it met its tolerance."""


class Problems:
    """Gathers the faults of independent inputs, and raises them as one at the end of its block."""

    def __init__(self) -> None:
        self.found: dict[str, None] = {}

    def __enter__(self) -> "Problems":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, InputError):
            self._note(error)
        elif error is not None:
            return
        if self.found:
            joint = InputError(self._message())
            vars(joint)["parts"] = list(self.found)
            raise joint from None

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A fault ends this block alone."""
        try:
            yield
        except InputError as error:
            self._note(error)

    def _note(self, error: InputError) -> None:
        self.found |= dict.fromkeys(vars(error).get("parts", [str(error)]))

    def _message(self) -> str:
        found = list(self.found)
        if len(found) == 1:
            return found[0]
        more = [f"and {len(found) - _MAX_LISTED} more."] if len(found) > _MAX_LISTED else []
        return "\n- ".join([f"There are {len(found)} problems.", *found[:_MAX_LISTED], *more])


def each(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """Like `map`, but tries every item before it raises."""
    results = []
    with Problems() as problems:
        for item in zip(*arguments, strict=True):
            with problems.noted():
                results.append(function(*item))
    return results


def joined(parts: Iterable[str], conjunction: str = "and") -> str:
    *first, last = parts
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def plural(noun: str) -> str:
    return "vertices" if noun == "vertex" else f"{noun}s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def listing(names: Iterable[str], limit: int = 40) -> str:
    """Quote names for a message."""
    texts = list(map(quoted, names))
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def quoted(text: str) -> str:
    return repr(text[:_MAX_QUOTED]) + ("..." if len(text) > _MAX_QUOTED else "")
