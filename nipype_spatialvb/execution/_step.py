"""The node that declares the memory, CPUs and time that it needs."""

from math import ceil
from typing import Any

from nipype import Node
from traits.api import TraitError

from ..records import Size
from ._needs import Needs, needs_of
from ._survey import Survey


class Step(Node):
    """A node whose ``mem_gb`` and ``sbatch_args`` follow the data's size, unless a user sets them.

    The size comes from `survey` or, without one, from `size`. The other arguments are those of
    ``Node``.
    """

    def __init__(
        self,
        interface: Any,
        name: str,
        survey: Survey | None,
        size: Size | None = None,
        **options: Any,
    ) -> None:
        self.survey, self._size = survey, size or Size()
        self._our_arguments: str | None = None
        super().__init__(interface, name, **options)
        self._mem_gb, self._n_cpus = options.get("mem_gb"), options.get("n_procs") or 1

    def needs(self) -> Needs:
        """Return the memory and time that the interface needs for the present inputs."""
        # A connection from an unset field erases an input's default.
        defaults = self.interface.input_spec().get_traitsfree()
        if self.survey is None:
            return needs_of(self.interface, self._size, defaults | self.inputs.get_traitsfree())
        return needs_of(self.interface, self.survey.size(), defaults | self.survey.options_of(self))

    @property
    def mem_gb(self) -> float:
        """The memory to reserve, in GiB: the figure that was set, or else the estimate."""
        return float(self._mem_gb or self.needs().bytes / 2**30)

    @mem_gb.setter
    def mem_gb(self, value: float) -> None:
        self._mem_gb = value

    @property
    def n_procs(self) -> int:
        """The threads that it will use, whether they were set here or as ``num_threads``."""
        return int(getattr(self.inputs, "num_threads", None) or self._n_cpus)

    @n_procs.setter
    def n_procs(self, value: int) -> None:
        self._n_cpus = value
        if hasattr(self.inputs, "num_threads"):
            self.inputs.num_threads = value

    @property
    def plugin_args(self) -> dict[str, Any]:
        """The node's plugin arguments, with our estimates unless a user set ``sbatch_args``."""
        if self._plugin_args.get("sbatch_args") == self._our_arguments:
            # Nipype's SLURMGraph joins these to the user's without a space.
            self._plugin_args["sbatch_args"] = self._our_arguments = (
                f" --cpus-per-task={self.n_procs} --mem={ceil(1024 * self.mem_gb)}M"
                f" --time={self.needs().minutes}"
            )
        return self._plugin_args

    @plugin_args.setter
    def plugin_args(self, value: dict[str, Any]) -> None:
        self._plugin_args = dict(value)
        if self._our_arguments and self._our_arguments not in value.get("sbatch_args", ""):
            self._our_arguments = None

    def estimates_in_use(self) -> str:
        """Return our estimates as sbatch options, or no text if a user has replaced them."""
        arguments, ours = self.plugin_args.get("sbatch_args", ""), self._our_arguments
        return ours if ours and ours in arguments else ""

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Return whether a result is cached, and whether it is up to date.

        It is not up to date if an output has gone, as when a cluster purges its scratch space.
        """
        cached, updated = super().is_cached(rm_outdated)
        if cached and updated:
            try:
                self.result  # noqa: B018
            except (TraitError, OSError, EOFError):
                return True, False
        return cached, updated
