"""The package's own exception and warning."""

from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the source, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """An estimator stopped before it met its tolerance."""


def listing(names: Iterable[str], limit: int = 40) -> str:
    """Quote names for a message."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more
