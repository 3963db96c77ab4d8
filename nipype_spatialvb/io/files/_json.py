"""Reading and writing the package's own JSON files."""

import json
from pathlib import Path
from typing import Any

from ._atomic import write_bytes


def as_json(content: Any) -> bytes:
    """Encode `content` as indented JSON with a final newline. NaN and infinity raise ValueError."""
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


def write_json(path: Path, content: Any) -> None:
    """Write `content` to `path` atomically, as `as_json` encodes it."""
    write_bytes(path, as_json(content))


def read_json(path: Path) -> Any:
    """Parse a JSON file that the package wrote. Errors are not turned into `InputError`."""
    return json.loads(path.read_bytes())
