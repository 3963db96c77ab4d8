"""Declare SVGLM and SSGLM, the spatial and sparse models of Oikonomou and Blekas."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...options import option
from .._cost import Cost
from .._method import Method, MethodMap, RecordedSettings
from .._settings import PooledNoiseSettings, Slicewise

_OIKONOMOU = "Oikonomou and Blekas"


@dataclass(frozen=True, kw_only=True)
class SparseSettings(Slicewise, PooledNoiseSettings):
    """The settings of svglm and ssglm, which the field ``method`` tells apart."""

    method: str = option("svglm", "Only ssglm adds sparsity.", choices=("svglm", "ssglm"))
    constants: str = option(
        "stable",
        "Paper takes the constants and the updates as they are printed, which depend on the "
        "data's units and erase weak effects. Stable has constants that do neither.",
        choices=("stable", "paper"),
        noun="set of constants",
    )


def _prior_words(settings: RecordedSettings) -> Iterator[str]:
    """Yield the methods paragraph's sentences on the constants and updates that a fit used."""
    whose = "the paper's" if settings["constants"] == "paper" else "the package's unit-free"
    yield f"The hyperpriors had {whose} constants."
    if settings.get("updates") == "as printed":
        yield "The updates were those that the paper prints, which weigh the data twice."
    elif "sparsity" in settings:
        yield "The sparse prior was weaker than the paper's, and began from the smoothed effects."


_COUPLING = MethodMap(
    "how strongly each voxel is tied to its neighbours (the paper's beta); low at edges",
    "Coupling between neighbours",
    "coupling, β",
    "How strongly each voxel is tied to its neighbours. It is low at the edges that were kept.",
)
DECLARED = [
    Method(
        name=name,
        position=3,
        settings=SparseSettings,
        function=f"{__name__}._estimate:estimate_sparse",
        cost=Cost(310, (2400, 1, 0.3, 0, 1.3, 2.55), 5),
        maps={"coupling": _COUPLING},
        has_t=True,
        words=f"Effects are the posterior mode of the {name.upper()} of {_OIKONOMOU}, which ties "
        f"each voxel to its neighbours with {ties}.",
        prior_words=_prior_words,
        posterior_words="Variances are the inverse curvature at the mode with all else held fixed, "
        "so the probabilities rank voxels but are not calibrated.",
        references={
            _OIKONOMOU: "Oikonomou VP, Blekas K. A sparse spatial linear regression model for fMRI "
            "data analysis."
        },
        limit="This method finds a posterior mode. Its variances hold each voxel's neighbours and "
        "weights fixed, so the probabilities below rank voxels but are not calibrated. It also "
        "shrinks narrow peaks, so the effects are too small there.",
        is_limit_grave=True,
    )
    for name, ties in (
        ("svglm", "a strength of its own"),
        ("ssglm", "learnt weights, and adds a sparse prior"),
    )
]
