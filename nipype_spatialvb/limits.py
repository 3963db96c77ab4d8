"""The largest input that is accepted. docs/inputs.md lists these."""

from ._errors import InputError

MAX_GRID_VOXELS = 512**3
MAX_SCANS = 50_000
MAX_REGRESSORS = 1000
MAX_NUISANCE = 2000
MAX_AR_ORDER = 100
MAX_FILE_BYTES = 100_000_000
MAX_LINES = 200_000
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 5_000_000
MAGNITUDES = (1e-100, 1e20)
"""Of a column's largest value, so that its powers and their sums stay finite and above zero."""
MAX_CONTRAST_LENGTH = 100_000
MAX_CONTRAST_NESTING = 50


def check_limit(source: object, count: int, what: str, limit: int, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{source}: {count:,} {what} are over the limit of {limit:,}. {remedy}.")
