"""The trait for a user's input file, with which a missing file fails only the node that needs it.

Nipype runs copies of the nodes, and sets their connected inputs just before each starts. If a trait
refuses a value at that point, MultiProc waits for ever for the node's result. So a copy accepts
the path of a missing file, and its interface reports the fault as it starts. The inputs that a user
sets directly are checked at once, as in any interface.
"""

from pathlib import Path
from typing import Any
from weakref import WeakSet

from nipype.interfaces import base
from traits.api import TraitError

from .._errors import InputError

# A mark on the spec itself would be a trait, and so an input. Copies skip `__init__`.
_originals: WeakSet[Any] = WeakSet()


class PathCheckingSpec(base.BaseInterfaceInputSpec):
    """An input spec whose `File` traits refuse a missing file as soon as it is set.

    A copy of the spec accepts such a path, until `_check_paths` is called.
    """

    def __init__(self, **inputs: Any) -> None:
        """Register this spec as an original. Copies are made without this call."""
        _originals.add(self)
        super().__init__(**inputs)

    def _check_paths(self) -> None:
        """Raise an InputError if this is a copy that has accepted the path of a missing file."""
        if self in _originals:
            return
        original = type(self)()
        for name, value in self.get_traitsfree().items():
            try:
                setattr(original, name, value)
            except TraitError:
                raise InputError(
                    f"{value}: the input {name} names a file that does not exist. Check the path, "
                    "which a node or workflow needs absolute."
                ) from None


class File(base.File):
    """Nipype's ``File``, except that a copy of a `PathCheckingSpec` accepts a path to nothing."""

    def validate(self, spec: Any, name: str, value: Any, return_pathlike: bool = False) -> Any:
        is_copy = isinstance(spec, PathCheckingSpec) and spec not in _originals
        if is_copy and isinstance(value, str | Path) and not Path(value).exists():
            return str(value)
        return super().validate(spec, name, value, return_pathlike)
