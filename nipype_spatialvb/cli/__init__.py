"""The ``spatialvb`` command. Its flags are public; this package's Python names are not."""

from ._main import main

__all__ = ["main"]
