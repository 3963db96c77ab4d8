"""File formats: a package for each kind of file that is read or written."""

from ._paths import existing_path
