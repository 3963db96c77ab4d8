"""Divide the voxels into the groups that share a prior on their AR coefficients."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ..records import Array
from ..spatial import GraphPriors, SpatialPrior, independent_prior
from ._priors import build_prior

_MAX_TISSUE_CLASSES = 200


@dataclass(frozen=True, eq=False)
class ARGroup:
    """A set of voxels whose AR coefficients share a prior: the whole mask, or one tissue class."""

    prior: SpatialPrior
    voxels: Array | None = None
    """The indices of the voxels of a tissue class, or None for the whole mask."""

    @property
    def index(self) -> Array | slice:
        """The index that selects this group along an array's axis of voxels."""
        return slice(None) if self.voxels is None else self.voxels


def ar_groups(
    priors: GraphPriors, tissue: Array | None, prior_name: str, order: int
) -> list[ARGroup]:
    """Return one group with the named AR prior, or a group for each tissue class that has voxels.

    `tissue` is None, or [classes, voxels] and true where a voxel belongs to a class. White noise,
    whose `order` is 0, has no groups.
    """
    if order == 0:
        return []
    if tissue is None:
        return [ARGroup(build_prior(prior_name, priors))]
    members = [np.flatnonzero(row) for row in tissue if row.any()]
    return [ARGroup(independent_prior(len(voxels), learn_mean=True), voxels) for voxels in members]


def ar_hyperparameters(precisions: Array, centres: Array, tissue: Array | None) -> dict[str, Array]:
    """Name the AR priors' precisions and means, each [runs, groups, lags], for a `Fit`.

    Without `tissue` there is only ``ar_precision``, [runs, lags]. With it, that and
    ``ar_class_mean`` are [runs, classes, lags], and NaN for a class without voxels.
    """
    if tissue is None:
        return {"ar_precision": precisions[:, 0]}
    by_name = {}
    for name, values in (("ar_precision", precisions), ("ar_class_mean", centres)):
        by_name[name] = np.full((len(values), len(tissue), values.shape[-1]), np.nan)
        by_name[name][:, tissue.any(axis=1)] = values
    return by_name


def tissue_classes(
    labels: Array | None, prior_name: str, order: int
) -> tuple[list[int], Array | None]:
    """Return the distinct tissue labels, and a mask [classes, voxels] of each one's voxels.

    `labels` has a label for each voxel. They must be given if, and only if, the AR prior is
    ``tissue`` and `order` is above 0; otherwise this raises `InputError`. Without labels, the
    result is an empty list and None.
    """
    needs_labels = prior_name == "tissue" and order > 0
    if labels is None:
        if needs_labels:
            raise InputError(
                "The tissue AR prior needs an image of tissue labels. Give --tissue-labels."
            )
        return [], None
    if not needs_labels:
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
