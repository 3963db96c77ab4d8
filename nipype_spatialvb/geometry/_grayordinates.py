"""CIFTI's space: hemispheres and subcortical structures, none of which borders on another."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._errors import InputError, joined
from ._mesh import Mesh
from ._sheet import Sheet
from ._space import Diffusion, Graph, Space
from ._volume import Volume

_PREFIX = "CIFTI_STRUCTURE_"


@dataclass(frozen=True, eq=False)
class Grayordinates(Space):
    """Its voxels are those of one piece after another, each in its own order."""

    noun = "grayordinate"

    listed: Mapping[str, Mesh | Volume]
    """All that the files have, by structure."""
    rows: Array
    """Where in a file each of those is."""
    mask: Array
    """Flags for those."""

    @classmethod
    def of_axis(cls, axis: Any, sheets: Mapping[str, Sheet]) -> "Grayordinates":
        """From nibabel's `BrainModelAxis`, and a sheet for each of its surfaces' structures."""
        listed: dict[str, Mesh | Volume] = {}
        rows = []
        for full_name in dict.fromkeys(axis.name.tolist()):
            own, name = np.flatnonzero(axis.name == full_name), full_name.removeprefix(_PREFIX)
            if full_name in axis.nvertices:
                where = np.full(axis.nvertices[full_name], -1)
                where[axis.vertex[own]] = own
                listed[name] = Mesh(sheets[name], where >= 0, name)
            else:
                where = np.full(axis.volume_shape, -1, np.int32)
                where[tuple(axis.voxel[own].T)] = own
                listed[name] = Volume(where >= 0, axis.affine)
            rows.append(listed[name].to_values(where))
        return cls(listed, np.concatenate(rows), np.ones(sum(map(len, rows)), bool))

    @cached_property
    def pieces(self) -> dict[str, Mesh | Volume]:
        """The analysed part of each structure that has one."""
        ends = np.cumsum([own.n_voxels for own in self.listed.values()])
        flags = zip(self.listed.items(), np.split(self.mask, ends[:-1]), strict=True)
        return {
            name: own if kept.all() else own.select(kept)
            for (name, own), kept in flags
            if kept.any()
        }

    @property
    def n_voxels(self) -> int:
        return int(np.count_nonzero(self.mask))

    def positions(self) -> Array:
        return np.concatenate([own.positions() for own in self.pieces.values()])

    def extents(self) -> Array:
        return np.concatenate([own.extents() for own in self.pieces.values()])

    def describe_voxels(self) -> str:
        kinds = {type(own): own for own in self.pieces.values()}
        words = {Mesh: "", Volume: "subcortical voxels of "}
        return joined(words[kind] + own.describe_voxels() for kind, own in kinds.items())

    def voxel_at(self, point: Sequence[float]) -> int:
        found, first = [], 0
        for own in self.pieces.values():
            with suppress(InputError):
                found.append(first + own.voxel_at(point))
            first += own.n_voxels
        if not found:
            raise InputError(
                f"The point {list(point)} lies near no analysed grayordinate. Give x, y and z in "
                "mm, on the surface or in a subcortical structure."
            )
        return found[int(self.distances_from(point)[found].argmin())]

    def graph(self) -> Graph:
        return self._graph

    @cached_property
    def _graph(self) -> Graph:
        return _side_by_side([own.graph() for own in self.pieces.values()])

    def diffusion(self, total_rate: float) -> Diffusion:
        """Its `rates` are those of the largest piece."""
        parts = [own.diffusion(total_rate) for own in self.pieces.values()]
        sizes = [own.graph.n_voxels for own in parts]
        return Diffusion(
            _side_by_side([own.graph for own in parts]),
            parts[int(np.argmax(sizes))].rates,
            np.hstack(
                [np.pad(own.coordinates, ((0, 3 - len(own.coordinates)), (0, 0))) for own in parts]
            ),
            np.repeat([own.inverse_squares for own in parts], sizes),
            lambda steps: np.hstack([own.unbounded_spreads(steps) for own in parts]),
        )

    def select(self, voxels: Array) -> "Grayordinates":
        mask = np.zeros_like(self.mask)
        mask[np.flatnonzero(self.mask)[voxels]] = True
        return replace(self, mask=mask)

    def whole(self) -> "Grayordinates":
        return replace(self, mask=np.ones_like(self.mask))

    def matches(self, other: Space) -> bool:
        return (
            isinstance(other, Grayordinates)
            and list(self.pieces) == list(other.pieces)
            and all(own.matches(other.pieces[name]) for name, own in self.pieces.items())
        )

    def image(self, values: Array, dtype: type = np.float32) -> Any:
        """A dense scalar file, in float32."""
        from nibabel.cifti2 import Cifti2Image, ScalarAxis

        data = self.to_file_order(np.atleast_2d(values).astype(np.float32))
        names = ScalarAxis([f"#{number}" for number in range(1, len(data) + 1)])
        # Given the header, nibabel would copy and check every index, for most of a second.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dataobj shape")
            image: Any = Cifti2Image(data)
        image.header.matrix.extend([names.to_mapping(0), self._index_map])
        image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
        return image

    def structures(self) -> Array:
        return np.repeat(list(self.pieces), [own.n_voxels for own in self.pieces.values()])

    def vertex_numbers(self) -> Array:
        return np.concatenate([own.vertex_numbers() for own in self.pieces.values()])

    # For reading and writing files, and for pictures.

    def axis(self) -> Any:
        """nibabel's `BrainModelAxis` of the files."""
        from nibabel.cifti2 import BrainModelAxis

        whole, order = self.whole(), np.argsort(self.rows)
        volumes = [own for own in self.listed.values() if isinstance(own, Volume)]
        voxels = [
            own.indices() if isinstance(own, Volume) else np.full((own.n_voxels, 3), -1)
            for own in self.listed.values()
        ]
        sizes = {k: len(own.mask) for k, own in self.listed.items() if isinstance(own, Mesh)}
        return BrainModelAxis(
            np.char.add(_PREFIX, whole.structures()[order]),
            np.concatenate(voxels)[order],
            whole.vertex_numbers()[order],
            volumes[0].affine if volumes else None,
            volumes[0].mask.shape if volumes else None,
            {_PREFIX + name: size for name, size in sizes.items()},
        )

    @cached_property
    def _index_map(self) -> Any:
        return self.axis().to_mapping(1)

    def to_values(self, data: Array) -> Array:
        """[..., rows] as in the file, to [..., N]."""
        return data.take(self.rows[self.mask], axis=-1)

    def to_file_order(self, values: Array, fill: float = 0) -> Array:
        """[..., N] to [..., rows]."""
        data = np.full(values.shape[:-1] + self.rows.shape, fill, values.dtype)
        data[..., self.rows[self.mask]] = values
        return data


def _side_by_side(graphs: Sequence[Graph]) -> Graph:
    adjacency = sparse.csr_array(sparse.block_diag([own.adjacency for own in graphs], "csr"))
    largest = max(graphs, key=lambda own: own.n_voxels)
    degrees = np.concatenate([own.full_degrees() for own in graphs])
    return Graph(adjacency, largest.interior_degree, degrees)
