"""Which voxels share a prior on their AR coefficients."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ..records import Array
from ..spatial import GraphPriors, SpatialPrior, independent_prior
from ._priors import build_prior

_MAX_TISSUE_CLASSES = 200


@dataclass(frozen=True, eq=False)
class ARGroup:
    """All voxels (None), or one tissue class."""

    prior: SpatialPrior
    voxels: Array | None = None

    @property
    def index(self) -> Array | slice:
        return slice(None) if self.voxels is None else self.voxels


def ar_groups(priors: GraphPriors, tissue: Array | None, name: str, order: int) -> list[ARGroup]:
    """`tissue` is [classes, N], true where a voxel belongs to a class."""
    if order == 0:
        return []
    if tissue is None:
        return [ARGroup(build_prior(name, priors))]
    members = [np.flatnonzero(row) for row in tissue if row.any()]
    return [ARGroup(independent_prior(len(voxels), learn_mean=True), voxels) for voxels in members]


def by_class(precisions: Array, centres: Array, tissue: Array | None) -> dict[str, Array]:
    """The hyperparameters to report, from arrays [runs, groups, P]."""
    if tissue is None:
        return {"ar_precision": precisions[:, 0]}
    found = {}
    for name, values in (("ar_precision", precisions), ("ar_class_mean", centres)):
        found[name] = np.full((len(values), len(tissue), values.shape[-1]), np.nan)
        found[name][:, tissue.any(axis=1)] = values
    return found


def tissue_classes(labels: Array | None, name: str, order: int) -> tuple[list[int], Array | None]:
    wanted = name == "tissue" and order > 0
    if labels is None:
        if wanted:
            raise InputError(
                "The tissue AR prior needs an image of tissue labels. Give --tissue-labels."
            )
        return [], None
    if not wanted:
        raise InputError(
            "Tissue labels serve only the tissue AR prior. Give --ar-prior tissue with an "
            "--ar-order above 0, or leave out --tissue-labels."
        )
    classes = np.unique(labels)
    if len(classes) > _MAX_TISSUE_CLASSES:
        raise InputError(
            f"The tissue labels hold {len(classes)} classes; the limit is {_MAX_TISSUE_CLASSES}. "
            "Give a segmentation with labels 1, 2, ..., not an intensity image."
        )
    return classes.tolist(), labels == classes[:, None]
