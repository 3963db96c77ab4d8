"""The maps that a group analysis is given, before any voxel of them is read."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ...geometry import Space
from ...inference import RawEstimates, resolve_contrasts
from ...records import StoredFit
from .._paths import existing_path
from ..files import InMemory
from ..images import MapImage, map_of, open_map


@dataclass(eq=False)
class MapInMemory(InMemory):
    """A map from Python."""

    effect: MapImage
    variance: MapImage | None = None
    mean: MapImage | None = None
    place: str = ""
    """Text that may hold its labels, as a path does."""
    key: str | None = None
    """The label that the caller gave it."""
    units: str | None = None
    contrast: str | None = None
    space: Space | None = None
    """That of its fit."""

    @classmethod
    def at(cls, name: str) -> "MapInMemory":
        """An image's file, so that it can be given a label."""
        path = existing_path(name)
        return cls(path, open_map(Path(path)), place=path)

    @classmethod
    def of(cls, image: Any, name: str) -> "MapInMemory":
        path = image.get_filename() and os.path.abspath(image.get_filename())
        return cls(path or name, map_of(image, path or name), place=path or "")

    @classmethod
    def of_fit(cls, stored: StoredFit, expression: str, name: str) -> "MapInMemory":
        """It has the labels that all its runs' names share."""
        if not stored.fit.unsmoothed:
            raise InputError(f"{name}: an earlier release stored this fit. Fit the data again.")
        (contrast,) = resolve_contrasts([expression], stored.design, stored.fit.first_scans)
        if contrast.multivariate:
            raise InputError(f"{name}: {expression!r} has several rows. Give a contrast of one.")
        raw = RawEstimates(stored.fit.unsmoothed, stored.design).maps(contrast.weights)
        space = stored.bold.space
        effect, variance, mean = (
            map_of(image, name)
            for image in (
                space.image(raw.effect[0]),
                space.image(raw.variance[0]),
                space.whole().image(stored.bold.mean_image.ravel(order="F")),
            )
        )
        first, *others = (os.path.basename(run.source).split("_") for run in stored.bold.runs)
        place = "_".join(part for part in first if "-" in part and all(part in o for o in others))
        facts = stored.effect_units, contrast.name, space
        return cls(name, effect, variance, mean, place, None, *facts)


@dataclass(frozen=True, eq=False)
class SubjectMap:
    """One estimate of a subject, a session or a run."""

    name: str
    """For messages."""
    place: str
    """The path or text that may hold its labels; empty if only its position tells it apart."""
    effect: MapImage
    variance: MapImage | None = None
    mean: Path | MapImage | None = None
    """Its fit's mean image."""
    entities: Mapping[str, str] = field(default_factory=dict)
    """As in BIDS: ``sub``, ``ses``, ``run``, ``space``, ``contrast`` and others."""
    units: str | None = None
    terms: str | None = None
    """What its first-level contrast weighs, if we fitted it."""
    fit: Path | Space | None = None
    """If we fitted it: the stored fit, or its space. On a surface, they hold the meshes."""

    @property
    def subject(self) -> str | None:
        return self.entities.get("sub")

    @property
    def participant(self) -> str:
        """For a map that has a subject."""
        return self.entities.get("participant", f"sub-{self.subject}")

    def of_participant(self, label: str) -> "SubjectMap":
        """A label from a table is shown without a ``sub-`` that the path never had."""
        return replace(self, entities={**self.entities, "sub": label, "participant": label})


@dataclass(frozen=True, eq=False)
class Observation:
    """A row of the design: the combination of some maps, less that of some others."""

    label: str
    added: tuple[SubjectMap, ...]
    subtracted: tuple[SubjectMap, ...] = ()

    @property
    def maps(self) -> tuple[SubjectMap, ...]:
        return self.subtracted + self.added


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
