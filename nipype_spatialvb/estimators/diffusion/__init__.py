"""Declare the method with the diffusion priors of Harrison et al. 2008."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ..._errors import InputError, each
from ...options import Point, Range, option
from ...records import Array, Fit, Size
from .._cost import Cost
from .._method import Method, MethodMap, RecordedSettings, usual_noise_words
from .._priors import priors_for
from .._settings import ConditionedScans, PooledNoiseSettings, Slicewise

if TYPE_CHECKING:
    from ...geometry import Space
    from ._graph_summary import GraphSummary

MAX_EIGENMODE_VOXELS = 8000
_HARRISON = "Harrison et al. 2008"


@dataclass(frozen=True, kw_only=True)
class DiffusionSettings(ConditionedScans, Slicewise, PooledNoiseSettings):
    """The settings of the diffusion method: its graph, eigenmodes and where to map its kernel."""

    prior: str = option(
        "geodesic",
        "Geodesic stops smoothing at edges, euclidean smooths evenly, and shrinkage not at all.",
        choices=priors_for("diffusion"),
    )
    eigenmodes: float | None = option(
        None,
        "The share of the Laplacian's modes to keep, in slices. The paper has 0.1.",
        metavar="SHARE",
        within=Range(lambda share: 0 < share <= 1, "Give one above 0 and up to 1"),
        noun="share of eigenmodes",
        default_text="all",
    )
    kernel_points: list[Point] = option(
        (), "Points in mm at which to map the prior's local kernel.", flag="--kernel-at"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.eigenmodes and self.prior == "shrinkage":
            raise InputError("The shrinkage prior has no eigenmodes. Leave out --eigenmodes.")

    def check_against(self, space: "Space") -> None:
        each(space.voxel_at, self.kernel_points)


def graph_summary_of(fit: Fit, space: "Space", part: Array, n_modes: int) -> "GraphSummary | None":
    """Compute the edge weights, eigenmodes and spectrum of a diffusion fit's graph, for the report.

    Up to `n_modes` modes are found on the voxels whose indices are in `part`. In a slicewise fit
    those must lie in one slice. The result is None if that model's graph has no edges.
    """
    from ._graph_summary import summarise_graph  # slow to import

    return summarise_graph(fit, space, part, n_modes)


def _cost_of_eigenmodes(size: Size, options: RecordedSettings) -> tuple[float, float]:
    """Predict the bytes and seconds that the dense eigendecomposition of ``--eigenmodes`` adds."""
    if not options.get("eigenmodes"):
        return 0, 0
    largest = size.n_plane if options["slicewise"] else size.n_voxels
    largest = min(largest, size.n_voxels, MAX_EIGENMODE_VOXELS)
    return 4 * 8 * largest**2, 3 * size.n_voxels * largest**2 / 1e10


def _prior_words(settings: RecordedSettings) -> Iterator[str]:
    """Yield the methods paragraph's sentence on the share of eigenmodes kept, if one was set."""
    if share := settings.get("eigenmodes"):
        yield f"The prior kept the smoothest {100 * share:g} % of the graph's eigenmodes."


def _comparison_warnings(fits: Sequence[Fit]) -> list[str]:
    """Return warnings for diffusion fits that differ in ways that their evidence cannot judge."""
    warnings = []
    if len({(len(fit.mean), fit.settings["slicewise"]) for fit in fits}) > 1:
        warnings.append(
            "The diffusion fits differ in their number of hyperparameters. Those are optimised, "
            "not integrated out, which favours the fit that has more by some nats for each."
        )
    if len({fit.settings["ar_order"] for fit in fits}) > 1:
        warnings.append(
            "The AR filter of a diffusion fit is estimated beforehand, not by its evidence, so "
            "this comparison cannot choose an AR order. Use `spatialvb noise` for that."
        )
    return warnings


DECLARED = [
    Method(
        name="diffusion",
        position=2,
        settings=DiffusionSettings,
        function=f"{__name__}._estimate:estimate_diffusion",
        cost=Cost(320, (2030, 1, 0.4, 0.8, 38, 0.5), 14, extra=_cost_of_eigenmodes),
        evidence="exact",
        maps={
            "kernel": MethodMap("the prior's local kernel; a volume per point"),
            "heldout": MethodMap("each voxel's share of the score on held-out scans"),
            "leastsquares": MethodMap("the effects that shaped a geodesic graph; a volume each"),
        },
        comparison_warnings=_comparison_warnings,
        words=f"The model was fitted as in {_HARRISON}, with the hyperparameters that maximise the "
        "evidence.",
        prior_words=_prior_words,
        noise_words=partial(usual_noise_words, variance="one variance per run"),
        references={
            _HARRISON: "Harrison LM, et al. (2008). Diffusion-based spatial priors for functional "
            "magnetic resonance images. NeuroImage 41:408-423. doi:10.1016/j.neuroimage.2008.02.005"
        },
    )
]
