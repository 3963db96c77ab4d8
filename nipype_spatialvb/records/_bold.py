"""One subject's BOLD data: before the scans are read, and once they are masked and scaled."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ._arrays import Array

if TYPE_CHECKING:
    from ..geometry import Space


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

    def recorded(self) -> dict[str, Any]:
        """With the slice timing only where the sidecar has it."""
        fields = asdict(self)
        if self.start_time is None and not self.slice_timing_corrected:
            del fields["start_time"], fields["slice_timing_corrected"]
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

    @property
    def data_units(self) -> str:
        percent = {"global": "% of the global mean", "voxel": "% of the voxel's mean"}
        return percent.get(self.scaling, "data units")

    def describe_reading(self) -> str:
        return f"Read {sum(run.n_scans for run in self.runs)} scans of {self.space.n_voxels} voxels"


class Prepared(NamedTuple):
    """Masked and scaled data, ready to be fitted."""

    bold: BoldInfo
    series: Iterable[Array]
    """[scans, N] for each run. It can be gone through again, and may load one run at a time."""


class Tissues(NamedTuple):
    source: str
    labels: Array
    """The class of each analysed voxel."""
