"""An inputnode that refuses a field that it lacks. Nipype's would silently ignore it."""

from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec
from nipype.interfaces.io import add_traits
from nipype.interfaces.utility import IdentityInterface
from traits.api import Disallow

from ._offline import offline


class _ClosedSpec(DynamicTraitedSpec):
    """A spec that takes values only for the fields that were added to it."""

    _ = Disallow
    # The inherited ways to copy and pickle set values without first adding their fields.
    __deepcopy__ = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _rebuild, (self.trait_get(),)


def _rebuild(values: dict[str, Any]) -> Any:
    """Make a `_ClosedSpec` with these fields and `values`, when one is copied or unpickled."""
    return add_traits(_ClosedSpec(), list(values)).trait_set(**values)


class StrictInputs(IdentityInterface):
    """An ``IdentityInterface`` that raises an error when a field that it lacks is set."""

    input_spec = _ClosedSpec

    def __init__(self, *arguments: Any, **inputs: Any) -> None:
        """Build the interface offline, since Nipype would ask a server for its latest version."""
        with offline():
            super().__init__(*arguments, **inputs)
