"""Reading and writing our own JSON files."""

import json
from pathlib import Path
from typing import Any

from ._atomic import write_bytes


def as_json(content: Any) -> bytes:
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, as_json(content))


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())
