"""One subject's BOLD data: before the scans are read, and once they are masked and scaled."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from .._arrays import Array
from .._errors import plural

if TYPE_CHECKING:
    from ..blocks import LargeArray
    from ..geometry import Space

EVEN_WITHIN = 0.02
"""Seconds by which scans may stray from a regular grid, since their times are rounded."""
_SPARSE_SHARE = 0.8
"""Of the TR. A scan that fills more has its middle about where a continuous one is sampled."""


@dataclass(frozen=True)
class RunInfo:
    source: str
    n_scans: int
    tr: float | None
    tr_source: str
    """Where the TR came from or, if there is none, why not."""
    global_mean: float = 0.0
    digest: str = ""
    """Of the scaled time series: evidences compare only between fits of the same data."""
    start_time: float | None = None
    slice_timing_corrected: bool = False
    """This and `start_time` are as in the sidecar."""
    acquired: Sequence[float] | None = None
    """For a sparse acquisition: its start and end, in seconds from the start of each scan."""
    volume_times: Sequence[float] = ()
    """The start of each scan, unless they are the multiples of `tr`. That is their mean step."""
    timing_fault: str = ""
    """Why the sidecar cannot tell when the scans were acquired. A ready design does not ask."""
    unsettled_scans: int = 0
    """How many at the start are brighter than the steady state."""

    @property
    def is_uneven(self) -> bool:
        if len(times := self.volume_times) < 2:
            return False
        step = (times[-1] - times[0]) / (len(times) - 1)
        return any(abs(time - times[0] - n * step) > EVEN_WITHIN for n, time in enumerate(times))

    @property
    def shortest_interval(self) -> float | None:
        return min((b - a for a, b in pairwise(self.volume_times)), default=self.tr)

    @property
    def acquisition_time(self) -> float | None:
        """Of one scan, if it is known and pauses follow."""
        if not (self.acquired and self.tr):
            return None
        seconds = round(self.acquired[1] - self.acquired[0], 6)
        return seconds if self.is_uneven or seconds < _SPARSE_SHARE * self.tr else None

    @property
    def is_sparse(self) -> bool:
        return self.acquisition_time is not None

    def recorded(self) -> dict[str, Any]:
        """With the details of timing only where the run has them."""
        fields = asdict(self)
        if self.start_time is None and not self.slice_timing_corrected:
            del fields["start_time"], fields["slice_timing_corrected"]
        for name in ("acquired", "volume_times", "timing_fault", "unsettled_scans"):
            if not fields[name]:
                del fields[name]
        return fields


@dataclass(frozen=True, eq=False)
class OpenedRuns:
    """All that headers, sidecars and masks tell, and the means to read the scans."""

    whole: "Space"
    """Every voxel of the images."""
    mask: Array | None
    """True at those of them that the user chose; None if the mask is still to be found."""
    mask_source: str
    runs: Sequence[RunInfo]
    readers: Sequence[Callable[[], Generator[Array, None, None]]]
    """For each run: gives its scans a few at a time, as [scans, voxels of `whole`]."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    surfaces: tuple[str, ...] = ()
    """The meshes' files."""
    reading_bytes: int = 0
    """As in `Size`."""

    @property
    def outer_space(self) -> "Space":
        """The voxels that may yet be analysed."""
        return self.whole if self.mask is None else self.whole.select(self.mask)


@dataclass(frozen=True, eq=False)
class BoldInfo:
    """All about prepared data but the time series themselves."""

    space: "Space"
    mean_image: Array
    """Over ``space.whole()``, since the report shows the head around the mask."""
    runs: tuple[RunInfo, ...]
    scaling: str
    mask_source: str
    dropped_voxels: dict[str, int]
    """Counts by cause."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    surfaces: tuple[str, ...] = ()
    """The meshes' files."""

    @property
    def data_units(self) -> str:
        percent = {"global": "% of the global mean", "voxel": f"% of the {self.space.noun}'s mean"}
        return percent.get(self.scaling, "data units")

    def describe_reading(self) -> str:
        size = f"{self.space.n_voxels} {plural(self.space.noun)}"
        return f"Read {sum(run.n_scans for run in self.runs)} scans of {size}"


class Prepared(NamedTuple):
    """Masked and scaled data, ready to be fitted."""

    bold: BoldInfo
    series: Sequence["LargeArray"]
    """[scans, N] for each run."""


TakeRun = Callable[[tuple[int, int], Iterable[Array]], object]
"""Takes a prepared run's shape, and its scans in blocks. Each is valid until the next is taken."""


class Tissues(NamedTuple):
    source: str
    labels: Array
    """The class of each analysed voxel."""
