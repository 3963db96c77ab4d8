"""File names for results."""

import re
from hashlib import sha256

_MAX_LABEL = 80


def safe_label(name: str, signs: str = "_+.") -> str:
    """`name` if it is safe in a file name; else its safe part and a digest, so that none clash."""
    safe = re.sub(rf"[^A-Za-z0-9{signs}-]+", "-", name)[:_MAX_LABEL]
    if safe == name:
        return name
    return f"{safe.strip('-.')}-{sha256(name.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def node_label(name: str) -> str:
    return safe_label(name, signs="_")


def contrast_prefix(name: str) -> str:
    return f"contrast-{safe_label(name)}_"


def run_prefix(number: int, n_runs: int) -> str:
    return f"run-{number + 1:02d}_" if n_runs > 1 else ""
