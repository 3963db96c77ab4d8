"""List every prior that users can name. To add one, add an entry here and nowhere else.

A prior is a sparse matrix D: an image has the density N(0, inv(alpha D)), and its precision alpha
is learnt. An entry's function builds D with the tools of `GraphPriors`. It also gets the
least-squares effects, [K, N], or None if the prior is for AR coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..records import Array

if TYPE_CHECKING:
    from ..spatial import GraphPriors, SpatialPrior

_ANY_IMAGE = ("effects", "noise")


@dataclass(frozen=True)
class Prior:
    """The declaration of a prior that users can name: its description, its uses and its matrix."""

    words: str
    """The words that complete "Each image of task effects had ...", in the methods paragraph."""
    uses: tuple[str, ...]
    """Where it is offered: ``effects`` for vb, joint and the samplers; ``joint`` or ``diffusion``
    for that method alone; ``noise`` for AR coefficients."""
    build: Callable[["GraphPriors", Any], "SpatialPrior"] | None = None
    """The function that builds D, or None if the method that uses the prior builds it."""
    is_proper: bool = False
    """Whether D has no null space, so that the evidence holds no arbitrary constant."""
    is_learnt: bool = True
    """Whether its precision alpha is learnt from the data, and not fixed."""
    is_shaped_by_data: bool = False
    """Whether its graph comes from the data that it then scores, which flatters its evidence."""


def _laplacian_prior(graph_priors: "GraphPriors", effects: Array | None) -> "SpatialPrior":
    """Build the prior of Penny et al. 2005, eq. 4, which takes images to be 0 outside the mask."""
    factor = graph_priors.fixed_laplacian()
    return graph_priors.from_factor("fixed", factor, 2, singular=False)


PRIORS = {
    "laplacian": Prior("a Laplacian spatial prior", ("effects",), _laplacian_prior, is_proper=True),
    "ugl": Prior(
        "an unweighted graph-Laplacian prior",
        _ANY_IMAGE,
        lambda graph_priors, _: graph_priors.free_boundary(1),
    ),
    "gmrf": Prior(
        "a Gaussian Markov random field prior",
        _ANY_IMAGE,
        lambda graph_priors, _: graph_priors.with_unit_diagonal(graph_priors.free_boundary(1)),
    ),
    "loreta": Prior(
        "a LORETA (squared graph-Laplacian) prior",
        _ANY_IMAGE,
        lambda graph_priors, _: graph_priors.free_boundary(2),
    ),
    "wgl": Prior(
        "a graph-Laplacian prior, weighted by the least-squares effects",
        ("effects",),
        lambda graph_priors, effects: graph_priors.weighted_by(effects),
        is_shaped_by_data=True,
    ),
    "geodesic": Prior(
        "a diffusion prior on a geodesic graph, made from the least-squares effects",
        ("diffusion",),
        is_proper=True,
        is_shaped_by_data=True,
    ),
    "euclidean": Prior("a diffusion prior on a Euclidean graph", ("diffusion",), is_proper=True),
    "shrinkage": Prior(
        "a shrinkage prior, with no spatial coupling",
        (*_ANY_IMAGE, "diffusion"),
        lambda graph_priors, _: graph_priors.independent(),
        is_proper=True,
    ),
    "uninformative": Prior(
        "an uninformative prior, with no spatial coupling",
        _ANY_IMAGE,
        lambda graph_priors, _: graph_priors.independent(vague=True),
        is_learnt=False,
    ),
    "matern": Prior(
        "a Matérn spatial prior, with one range chosen by the free energy",
        ("joint",),
        is_proper=True,
    ),
    "tissue": Prior(
        "a prior with a mean and a precision for each tissue class", ("noise",), is_proper=True
    ),
}
"""Every prior, by the name that ``--prior`` or ``--ar-prior`` takes."""


def priors_for(*uses: str) -> tuple[str, ...]:
    """Return the names of the priors that have any of these `Prior.uses`.

    ``joint`` implies ``effects``, since the joint method takes all of those priors too.
    """
    wanted = {*uses, "effects"} if "joint" in uses else set(uses)
    return tuple(name for name, prior in PRIORS.items() if wanted & set(prior.uses))


def build_prior(
    name: str, graph_priors: "GraphPriors", effects: Array | None = None
) -> "SpatialPrior":
    """Build the prior of this `name` on the graph of `graph_priors`.

    `effects` are the least-squares effects, [regressors, voxels], which only ``wgl`` needs. Where
    no two voxels are neighbours, a spatial prior gives way to shrinkage.
    """
    prior = PRIORS[name]
    if prior.build is None:
        raise ValueError(f"The {name} prior is built by the method that uses it.")
    is_possible = graph_priors.graph.adjacency.nnz or not prior.is_learnt
    return prior.build(graph_priors, effects) if is_possible else graph_priors.independent()
