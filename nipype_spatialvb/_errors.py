"""The package's exception and warning, a collector of faults, and helpers that word messages."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")
_MAX_LISTED, _MAX_QUOTED = 30, 200


class InputError(ValueError):
    """Raised for input that cannot be used. The message names the source, cause and remedy."""


class ConvergenceWarning(UserWarning):
    """An estimator stopped before it met its tolerance."""


class Problems:
    """A context manager that gathers the faults of independent inputs and raises them as one.

    Check each input under `noted`. At the end of the outer block, a single `InputError` lists every
    distinct message. One that comes from a nested `Problems` is merged into that list.
    """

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
        """Record an `InputError` from this block, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self._note(error)

    def _note(self, error: InputError) -> None:
        """Record the error's message or, if it came from another `Problems`, each of its parts."""
        self.found |= dict.fromkeys(vars(error).get("parts", [str(error)]))

    def _message(self) -> str:
        """Return the only message, or a bulleted list of the first `_MAX_LISTED`."""
        found = list(self.found)
        if len(found) == 1:
            return found[0]
        more = [f"and {len(found) - _MAX_LISTED} more."] if len(found) > _MAX_LISTED else []
        return "\n- ".join([f"There are {len(found)} problems.", *found[:_MAX_LISTED], *more])


def each(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """Map `function` over `arguments`, trying every item before raising their faults as one."""
    results = []
    with Problems() as problems:
        for call_arguments in zip(*arguments, strict=True):
            with problems.noted():
                results.append(function(*call_arguments))
    return results


def joined(parts: Iterable[str], conjunction: str = "and") -> str:
    """Join one or more `parts` as in a sentence: ``a, b and c``."""
    *first, last = parts
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def plural(noun: str) -> str:
    """Return the plural of a regular noun, or of "vertex"."""
    return "vertices" if noun == "vertex" else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun in the right number: ``1 voxel``, ``1,200 voxels``."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def listing(names: Iterable[str], limit: int = 40) -> str:
    """Quote the first `limit` of `names` for a message, with commas, and count the rest."""
    texts = list(map(quoted, names))
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def quoted(text: str) -> str:
    """Quote a user's text for a message, cutting it short if it is long."""
    return repr(text[:_MAX_QUOTED]) + ("..." if len(text) > _MAX_QUOTED else "")
